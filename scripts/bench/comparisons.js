import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Supervisor } from '../../dist/index.js';
import { BARE_COMMAND, coldRealm, hasBareRealm, spareRealm } from './bare-realm.js';
import { contention } from './contention.js';
import { cryptography } from './crypto.js';
import { requests } from './http.js';
import { confinedPrograms } from './exec.js';
import { builds, imports } from './imports.js';
import { jobs } from './jobs.js';
import { timed } from './measure.js';
import { mechanisms } from './mechanisms.js';
import { ivm, peers } from './peers.js';
import { sharedMemory } from './shared-memory.js';
import tasks from './tasks.cjs';

const HERE = fileURLToPath(new URL('.', import.meta.url));
const equals = (expected) => (actual) => assert.deepEqual(actual, expected);

async function node(args, env = {}) {
  const child = spawn(process.execPath, args, { env, cwd: HERE, stdio: ['ignore', 'pipe', 'inherit'] });
  return (await Promise.all([text(child.stdout), once(child, 'exit')]))[0];
}
const bareNode = () => ({ sample: () => timed(() => node(['-e', '0']), equals('')) });

/** The same work for each of these peers. `scale` turns milliseconds into the unit. */
function across(names, work, expected, scale = 1) {
  const contender = (name) => async () => {
    const peer = await peers[name]();
    return (
      peer && { sample: async () => scale * (await timed(() => work(peer.call), equals(expected))), close: peer.close }
    );
  };
  return Object.fromEntries(names.map((name) => [name, contender(name)]));
}

function creating(options, pause) {
  return () => {
    const supervisor = new Supervisor(options);
    const first = async () => {
      const interp = await supervisor.create();
      return [interp, await interp.eval('1 + 1')];
    };
    // The pause lets a spare be replaced, and afterwards keeps that work out of the next contender's time.
    const finish = async ([interp, result]) => (assert.equal(result, 2), await interp.delete(), delay(pause));
    return { sample: async () => (await delay(pause), timed(first, finish)), close: () => supervisor.close() };
  };
}

const FIRST_CHILD = `const supervisor = new (require('../../dist/index.cjs').Supervisor)(), start = performance.now();
  supervisor.create().then((interp) => interp.eval('1 + 1')).then((sum) => console.log(sum, performance.now() - start))`;
const firstChild = () => ({
  async sample() {
    const [sum, ms] = (await node(['-e', FIRST_CHILD], { PATH: process.env.PATH })).split(' ').map(Number);
    return (assert.equal(sum, 2), ms);
  },
});

const startingPeer = (name) => () => ({
  sample: () =>
    timed(
      async () => ((peer) => peer.call('add', [1, 1]).then((sum) => [peer, sum]))(await peers[name]()),
      ([peer, sum]) => (assert.equal(sum, 2), peer.close()),
    ),
});

function newIsolate() {
  const first = async () => {
    const isolate = new ivm.Isolate();
    return [isolate, await (await isolate.createContext()).eval('1 + 1')];
  };
  return (
    ivm && {
      sample: async () => (
        await delay(200),
        timed(first, ([isolate, result]) => (assert.equal(result, 2), isolate.dispose()))
      ),
    }
  );
}

export function privateMegabytes(pid) {
  return Number(/^Private_Dirty:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'latin1'))[1]) / 1024;
}

async function idleInterpreter() {
  const supervisor = new Supervisor();
  const interp = await supervisor.create();
  assert.equal(await interp.eval('1 + 1'), 2);
  await delay(100);
  const megabytes = privateMegabytes(interp.pid);
  await supervisor.close();
  return megabytes;
}

async function idleNode() {
  const child = spawn(process.execPath, ['-e', 'setTimeout(() => {}, 1e4)'], { env: {} });
  await delay(300);
  const megabytes = privateMegabytes(child.pid);
  child.kill();
  return megabytes;
}

const CALLS = 3000;
async function oneByOne(call) {
  let sum = 0;
  while (sum < CALLS) sum = await call('add', [sum, 1]);
  return sum;
}
async function callingSync() {
  const { callSync, close } = await peers['safe-interp']();
  const work = () => {
    let sum = 0;
    while (sum < CALLS) sum = callSync('add', [sum, 1]);
    return sum;
  };
  return { sample: async () => (1000 / CALLS) * (await timed(work, equals(CALLS))), close };
}
const numbers = Array.from({ length: 10_000 }, (_item, index) => index);
const bytes = new Uint8Array(16 * 2 ** 20).map((_byte, index) => index);
const objects = Array.from({ length: 100_000 }, (_item, id) => ({ id, name: `item ${id}`, done: id % 2 === 0 }));
const PROCESSES = ['safe-interp', 'fork + JSON', 'tinypool', 'workerpool'];
const COPIERS = ['safe-interp', 'fork, advanced', 'isolated-vm'];
const computed = tasks.compute();

export const comparisons = [
  mechanisms,
  {
    title: 'create and first eval, cold',
    unit: 'ms',
    rounds: 40,
    targets: { 'bare Node': 1.3 },
    contenders: {
      'safe-interp': creating({}, 0),
      'bare Node': bareNode,
      'a bare realm': coldRealm,
      ...Object.fromEntries(PROCESSES.slice(1).map((name) => [name, startingPeer(name)])),
    },
  },
  {
    title: "create and first eval, cold, a host's first child",
    unit: 'ms',
    rounds: 20,
    targets: { 'bare Node': 1.3 },
    contenders: { 'safe-interp': firstChild, 'bare Node': bareNode },
  },
  {
    title: 'create and first eval, from a warm spare',
    unit: 'ms',
    rounds: 20,
    targets: { 'isolated-vm': 0.5 },
    contenders: {
      'safe-interp': creating({ spares: 1 }, 200),
      'isolated-vm': newIsolate,
      'a bare realm': spareRealm,
      quickjs: startingPeer('quickjs'),
    },
  },
  {
    title: 'one small call, awaited',
    unit: 'µs',
    rounds: 20,
    targets: { 'fork + JSON': 0.5, tinypool: 0.6, 'isolated-vm': 1 },
    contenders: across([...PROCESSES, 'isolated-vm', 'quickjs'], oneByOne, CALLS, 1000 / CALLS),
  },
  {
    title: 'one small call, with callSync',
    unit: 'µs',
    rounds: 20,
    targets: { 'fork + JSON': 0.4 },
    contenders: { 'safe-interp': callingSync, ...across(['fork + JSON'], oneByOne, CALLS, 1000 / CALLS) },
  },
  {
    title: 'one alias call from the guest',
    unit: 'µs',
    rounds: 20,
    targets: { 'fork + JSON': 0.5 },
    contenders: across(
      ['safe-interp', 'fork + JSON', 'isolated-vm', 'quickjs'],
      (call) => call('callHost', [CALLS]),
      CALLS,
      1000 / CALLS,
    ),
  },
  ...contention,
  {
    title: '10,000 calls in flight',
    unit: 'ms',
    rounds: 10,
    targets: { tinypool: 1 / 3 },
    contenders: across(PROCESSES, (call) => Promise.all(numbers.map((number) => call('add', [number, 0]))), numbers),
  },
  {
    title: 'guest computation',
    unit: 'ms',
    rounds: 15,
    targets: { 'plain Node': 1.05 },
    contenders: {
      ...across(['safe-interp', 'isolated-vm', 'quickjs'], (call) => call('compute', []), computed),
      'plain Node': across(['fork + JSON'], (call) => call('compute', []), computed)['fork + JSON'],
    },
  },
  {
    title: '16 MB buffer there and back',
    unit: 'ms',
    rounds: 20,
    targets: { 'fork, advanced': 1.25 },
    contenders: across(COPIERS, (call) => call('echo', [bytes]), bytes),
  },
  {
    title: '100,000 small objects there and back',
    unit: 'ms',
    rounds: 15,
    targets: { 'fork, advanced': 1.25 },
    contenders: across(COPIERS, (call) => call('echo', [objects]), objects),
  },
  ...imports,
  ...builds,
  {
    title: "an idle interpreter's private memory",
    unit: 'MB',
    rounds: 5,
    targets: { 'bare Node': { plus: 8 } },
    contenders: { 'safe-interp': () => ({ sample: idleInterpreter }), 'bare Node': () => ({ sample: idleNode }) },
  },
  {
    title: 'safe-interp eval 1, the whole command',
    unit: 'ms',
    rounds: 30,
    targets: { 'bare Node': 3.5 },
    contenders: {
      // It finds bubblewrap on the PATH.
      'safe-interp': () => ({
        sample: () => timed(() => node(['../../dist/cli.cjs', 'eval', '1'], { PATH: process.env.PATH }), equals('1\n')),
      }),
      'bare Node': bareNode,
      'a bare realm': () =>
        hasBareRealm && {
          sample: () => timed(() => node(['-e', BARE_COMMAND], { PATH: process.env.PATH }), equals('1')),
        },
    },
  },
  ...cryptography,
  ...requests,
  ...sharedMemory,
  ...confinedPrograms,
  jobs,
];
