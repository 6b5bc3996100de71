// Jobs through a real Redis on loopback, beside BullMQ's own child processes, which confine nothing.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Queue, Worker } from 'bullmq';
import { sandboxed } from '../../dist/bullmq.js';

const PROCESSOR = join(import.meta.dirname, 'processor.cjs');
const [JOBS, CONCURRENCY] = [1000, 2];

async function startRedis() {
  const dir = mkdtempSync(join(tmpdir(), 'bench-redis-'));
  const path = join(dir, 'socket');
  const server = spawn('redis-server', ['--port', '0', '--unixsocket', path, '--save', ''], { cwd: dir });
  for (let printed = ''; !/ready to accept/i.test(printed);) printed += (await once(server.stdout, 'data'))[0];
  const stop = async () => (server.kill(), await once(server, 'exit'), rmSync(dir, { recursive: true }));
  return { connection: { path }, stop };
}

const contender = (makeProcessor) => async () => {
  if (spawnSync('redis-server', ['--version']).error) return undefined;
  const [{ connection, stop }, processor] = [await startRedis(), makeProcessor()];
  const queue = new Queue('jobs', { connection });
  const worker = new Worker('jobs', processor, {
    connection,
    concurrency: CONCURRENCY,
    removeOnComplete: { count: 0 },
  });
  async function sample() {
    await queue.pause();
    await queue.addBulk(Array.from({ length: JOBS }, (_none, number) => ({ name: 'double', data: { number } })));
    let [count, sum] = [0, 0];
    const done = new Promise((resolve) =>
      worker.on('completed', (_job, result) => ((sum += result), ++count === JOBS && resolve())),
    );
    const start = performance.now();
    await Promise.all([queue.resume(), done]);
    const ms = performance.now() - start;
    worker.removeAllListeners('completed');
    assert.equal(sum, JOBS * (JOBS - 1));
    return ms;
  }
  return { sample, close: async () => (await worker.close(), await processor.close?.(), await queue.close(), stop()) };
};

export const jobs = {
  title: `${JOBS} jobs through BullMQ, ${CONCURRENCY} at a time`,
  unit: 'ms',
  // The first few thousand jobs run before V8 has optimised the host, and a worker lives far longer.
  rounds: 31,
  targets: { "BullMQ's processes": 1 },
  contenders: {
    'safe-interp': contender(() => sandboxed(PROCESSOR, { size: CONCURRENCY })),
    "BullMQ's processes": contender(() => PROCESSOR),
  },
};
