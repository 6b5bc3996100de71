// Runs code that has all of Node under one layer alone, against a folder, two servers and a signal of our own.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { startProgram } from '../system/programs.js';
import { descendantsOf } from '../system/terminate.js';
import { setpriv } from '../system/wrappers.js';
import { SECCOMP_FD, Unavailable, type Mechanism } from './mechanism.js';

export const ACTS = [
  'reading',
  'writing',
  'connecting',
  'listening',
  'Unix sockets',
  'signalling',
  'spawning',
] as const;
export type Act = (typeof ACTS)[number];
/** Whether each act succeeded. */
export type Trial = Record<Act, boolean>;

/** Ignored by default, so it is harmless wherever it lands. */
const SIGNAL = 'SIGURG';
const TRIAL_MS = 20_000;

/** Says that it has started and waits for the end of its input, as an interpreter waits for its guest. */
function attempts(dir: string, port: number): string {
  const path = (name: string): string => JSON.stringify(join(dir, name));
  const code: Record<Act, string> = {
    reading: `fs.readFileSync(${path('file')})`,
    writing: `fs.writeFileSync(${path('written')}, '')`,
    connecting: `once(net.connect(${port}, '127.0.0.1'), 'connect')`,
    listening: `once(net.createServer().listen(0, '127.0.0.1'), 'listening')`,
    'Unix sockets': `once(net.connect(${path('socket')}), 'connect')`,
    signalling: `process.kill(${process.pid}, '${SIGNAL}')`,
    spawning: `require('child_process').execFileSync(process.execPath, ['--version'], { stdio: 'inherit' })`,
  };
  return `const fs = require('fs'), net = require('net'), { once } = require('events');
    fs.writeSync(1, 'started');
    fs.readSync(0, Buffer.alloc(1));
    // Node 26 refuses to listen by an uncaught error, so the acts run one at a time.
    const succeeds = (act) => new Promise((resolve) => {
      process.removeAllListeners('uncaughtException').on('uncaughtException', () => resolve(false));
      (async () => act())().then(() => resolve(true), () => resolve(false));
    });
    (async () => [${ACTS.map((act) => `await succeeds(() => ${code[act]})`).join()}])()
      .then((results) => { fs.writeSync(1, JSON.stringify(results)); process.exit() })`;
}

async function runUnder(mechanism: Mechanism, command: string[]): Promise<boolean[]> {
  const { pipedFilter } = mechanism;
  await setpriv.probe();
  const { child } = await startProgram(mechanism.wrap(command), {
    cwd: '/',
    env: mechanism.env,
    stdio: ['pipe', 'pipe', 'pipe', 'ignore', pipedFilter ? 'pipe' : 'ignore'],
  });
  if (pipedFilter) (child.stdio[SECCOMP_FD] as Socket).on('error', () => {}).end(pipedFilter);
  const timer = setTimeout(() => child.kill('SIGKILL'), TRIAL_MS);
  const ended = Promise.all([text(child.stderr!), once(child, 'exit')]);
  let stdout = '';
  try {
    for await (const chunk of child.stdout!) {
      if ((stdout += String(chunk)) !== 'started') continue;
      await mechanism.seal?.(mechanism.forks ? descendantsOf(child.pid!)[0] : child.pid!);
      child.stdin!.on('error', () => {}).end();
    }
    const [stderr] = await ended;
    const report = /\[[a-z,]+\]$/.exec(stdout);
    if (!report) throw new Unavailable(stderr.split('\n')[0] || `it ended with ${child.signalCode ?? child.exitCode}`);
    return JSON.parse(report[0]) as boolean[];
  } finally {
    clearTimeout(timer);
    child.kill('SIGKILL');
  }
}

export async function tryLayer(nodePath: string, mechanism: Mechanism, flags: string[] = []): Promise<Trial> {
  const dir = mkdtempSync(join(tmpdir(), 'safe-interp-'));
  const [tcp, unix] = [0, 1].map(() => createServer((socket) => socket.on('error', () => {}).destroy()));
  let wasSignalled = false;
  const noteSignal = (): void => void (wasSignalled = true);
  process.on(SIGNAL, noteSignal);
  try {
    writeFileSync(join(dir, 'file'), 'text');
    await Promise.all(
      [tcp.listen(0, '127.0.0.1'), unix.listen(join(dir, 'socket'))].map((each) => once(each, 'listening')),
    );
    const code = attempts(dir, (tcp.address() as AddressInfo).port);
    const results = await runUnder(mechanism, [nodePath, ...(mechanism.nodeFlags ?? []), ...flags, '-e', code]);
    const trial = Object.fromEntries(ACTS.map((act, index) => [act, results[index]])) as Trial;
    // In another pid namespace the same number may be one of the child's own threads, so only arrival counts.
    for (let tries = 0; trial.signalling && !wasSignalled && tries < 50; tries++) await delay(10);
    return { ...trial, signalling: wasSignalled };
  } finally {
    process.off(SIGNAL, noteSignal);
    tcp.close();
    unix.close();
    rmSync(dir, { recursive: true });
  }
}
