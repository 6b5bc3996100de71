// node --expose-gc scripts/churn.js [CYCLES]: creates and deletes interpreters, and fails if the host grows.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { Supervisor } from 'safe-interp';

const cycles = Number(process.argv[2] ?? 2000);
const supervisor = new Supervisor();
// Keeps the watchdog's timer running throughout.
await (await supervisor.create()).eval('setInterval(() => {}, 20); 0');

const rows = [];
for (let cycle = 1; cycle <= cycles; cycle++) {
  const interp = await supervisor.create({ aliases: { echo: (value) => value } });
  assert.equal(await interp.eval(`echo(() => ${cycle})()`), cycle);
  await interp.usage();
  await interp.delete();
  if (cycle % (cycles / 4) !== 0) continue;
  for (let pass = 0; pass < 3; pass++) await delay(50, globalThis.gc());
  const { heapUsed, rss } = process.memoryUsage();
  rows.push({
    cycle,
    fds: readdirSync('/proc/self/fd').length,
    heapMb: +(heapUsed / 2 ** 20).toFixed(2),
    rssMb: Math.round(rss / 2 ** 20),
  });
}
await supervisor.close();
console.table(rows);
assert.equal(rows.at(-1).fds, rows[0].fds);
assert.ok(rows.at(-1).heapMb - rows[0].heapMb < 1, 'the heap grew by a megabyte or more');
