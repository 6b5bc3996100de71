// The floor for a start: Node under bubblewrap and the permission model, which makes a realm and evaluates each line.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import assert from 'node:assert/strict';
import { timed } from './measure.js';

const SERVE = `const vm = require('vm'), fs = require('fs'), realm = vm.createContext(), line = Buffer.alloc(99);
  for (let length; (length = fs.readSync(0, line)); ) fs.writeSync(1, String(vm.runInContext(line.latin1Slice(0, length), realm)))`;
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';
const ARGS = ['--unshare-all', '--ro-bind', '/', '/', process.execPath, PERMISSION, '--no-warnings', '-e', SERVE];

export const hasBareRealm = spawnSync('bwrap', [...ARGS.slice(0, 4), 'true']).status === 0;
/** The same, as a whole command. */
export const BARE_COMMAND = `require('child_process').spawnSync('bwrap', ${JSON.stringify(ARGS)}, { input: '1', stdio: ['pipe', 1, 2] })`;

const start = () => spawn('bwrap', ARGS, { env: { PATH: process.env.PATH }, stdio: ['pipe', 'pipe', 'inherit'] });
const evaluate = async (child, code) => (child.stdin.write(code), String((await once(child.stdout, 'data'))[0]));
const finish = (child) => (result) => (assert.equal(result, '2'), child().stdin.end(), once(child(), 'exit'));

export function coldRealm() {
  let child;
  const sample = () =>
    timed(
      () => evaluate((child = start()), '1 + 1'),
      finish(() => child),
    );
  return hasBareRealm ? { sample } : undefined;
}

/** As for a spare, one message sets it up and another evaluates. */
export function spareRealm() {
  async function sample() {
    const child = start();
    await evaluate(child, '0');
    await delay(200);
    return timed(
      async () => (await evaluate(child, 'var a'), evaluate(child, '1 + 1')),
      finish(() => child),
    );
  }
  return hasBareRealm ? { sample } : undefined;
}
