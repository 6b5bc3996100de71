// Calls where polling cannot pay: on one core, and with all cores busy. Each contender has a host of its own.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { createInterface } from 'node:readline';

const CALLS = 3000;
const HOST = `
  import { createInterface } from 'node:readline';
  import { peers } from ${JSON.stringify(new URL('peers.js', import.meta.url).href)};
  const { call, close } = await peers[process.argv[1]]();
  for await (const _ of createInterface({ input: process.stdin })) {
    const start = performance.now();
    let sum = 0;
    while (sum < ${CALLS}) sum = await call('add', [sum, 1]);
    console.log(JSON.stringify([sum, performance.now() - start]));
  }
  await close();`;
/** It ends by itself, in case the benchmark is killed. */
const SPINNER = 'console.log(); for (const end = Date.now() + 60_000; Date.now() < end; );';

function oneCore() {
  if (spawnSync('taskset', ['--version']).status !== 0) return undefined;
  return ['taskset', '-c', /^Cpus_allowed_list:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'latin1'))[1]];
}

async function withAllCoresBusy(work) {
  const spinners = Array.from({ length: availableParallelism() }, () => spawn(process.execPath, ['-e', SPINNER]));
  try {
    await Promise.all(spinners.map(({ stdout }) => once(stdout, 'data')));
    return await work();
  } finally {
    await Promise.all(spinners.map((spinner) => (spinner.kill(), once(spinner, 'exit'))));
  }
}

/** `place` is a command to run the hosts under. `around` runs each sample. */
function contended(where, place, around) {
  const contender = (name) => () => {
    const [file, ...args] = [...place, process.execPath, '--no-node-snapshot', '--input-type=module', '-e', HOST, name];
    const host = spawn(file, args, { stdio: ['pipe', 'pipe', 'inherit'] });
    const lines = createInterface({ input: host.stdout })[Symbol.asyncIterator]();
    async function sample() {
      host.stdin.write('\n');
      const [sum, ms] = JSON.parse((await lines.next()).value);
      assert.equal(sum, CALLS);
      return (1000 * ms) / CALLS;
    }
    return { sample: () => around(sample), close: () => host.stdin.end() };
  };
  return {
    title: `one small call, ${where}`,
    unit: 'µs',
    rounds: 20,
    targets: { 'fork + JSON': 1.25 },
    contenders: Object.fromEntries(['safe-interp', 'fork + JSON'].map((name) => [name, contender(name)])),
  };
}

const pinned = oneCore();

export const contention = [
  ...(pinned ? [contended('on one core', pinned, (sample) => sample())] : []),
  contended('with all cores busy', [], withAllCoresBusy),
];
