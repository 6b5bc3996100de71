// `Atomics` on a buffer that a worker holds too. Each side runs the same code in a process of its own, which times it.
import assert from 'node:assert/strict';
import { Supervisor } from '../../dist/index.js';

const SIZES = { '4 bytes': 4, '4 MB': 4e6 };
const REPEATS = 500;

/** A trusted interpreter has Node's own threads. */
const contender = (size, safe) => async () => {
  const supervisor = new Supervisor();
  const interp = await supervisor.create({ safe });
  await interp.eval(`var counter = new Int32Array(new SharedArrayBuffer(${size})), run = () => {
    const [before, start] = [counter[0], performance.now()];
    for (let count = 0; count < ${REPEATS}; count++) Atomics.add(counter, 0, 1);
    return [(performance.now() - start) * 1000 / ${REPEATS}, counter[0] - before];
  };
  const worker = new (require('node:worker_threads').Worker)('setInterval(() => {}, 1e6)', { eval: true, workerData: counter });
  require('node:events').once(worker, 'online').then(() => {})`);
  async function sample() {
    const [microseconds, added] = await interp.call('run', []);
    assert.equal(added, REPEATS);
    return microseconds;
  }
  return { sample, close: () => supervisor.close() };
};

export const sharedMemory = Object.entries(SIZES).map(([name, size]) => ({
  title: `Atomics.add on a shared buffer of ${name}`,
  unit: 'µs',
  rounds: 11,
  targets: {},
  contenders: { 'safe-interp': contender(size, true), 'plain Node': contender(size, false) },
}));
