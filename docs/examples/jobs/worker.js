// Runs each tenant's jobs in that tenant's own interpreters. Start as many of these as you like, on any machines.
import { join } from 'node:path';
import { UnrecoverableError, Worker } from 'bullmq';
import { sandboxed } from 'safe-interp/bullmq';

const connection = { host: process.env.REDIS_HOST ?? '127.0.0.1', port: Number(process.env.REDIS_PORT ?? 6379) };
const moduleOf = (name) => join(import.meta.dirname, name, 'job.js');
const TENANTS = new Map([
  ['acme', { name: 'acme', limits: { memoryMb: 64, timeMs: 5000 } }],
  ['globex', { name: 'globex', module: moduleOf('globex'), limits: { memoryMb: 32, timeMs: 500 } }],
]);

// The job only picks an entry of the host's table. No path or grant comes from its data.
const processor = sandboxed(moduleOf('usual'), (job) => {
  if (!TENANTS.has(job.data.tenant)) throw new UnrecoverableError('no such tenant');
  return TENANTS.get(job.data.tenant);
});
const worker = new Worker('jobs', processor, { connection, concurrency: 4 });
worker.on('error', (error) => console.error(error.message));

process.once('SIGTERM', async () => {
  await worker.close();
  await processor.close();
});
