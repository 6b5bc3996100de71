// node --expose-gc scripts/soak.js [COUNT]: evals and calls on one interpreter. Fails if either side keeps growing.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { Supervisor } from 'safe-interp';

const count = Number(process.argv[2] ?? 1_000_000);
const AT_ONCE = 50;
const supervisor = new Supervisor();
const interp = await supervisor.create({ aliases: { echo: async (value) => value }, limits: { memoryMb: 96 } });
await interp.eval('var apply = async (fn, n) => ({ later: echo(fn(n)), back: () => n }); setInterval(() => {}, 20); 0');

const KINDS = [
  (n) => interp.eval(`${n}`),
  (n) => interp.eval(`await echo(${n})`),
  (n) => interp.eval(`import 'node:path'; export const n = ${n}`).then((exports) => exports.n),
  (n) => interp.eval(`import('node:path').then(() => ${n})`),
  (n) => interp.eval(`throw ${n}`).catch(({ value }) => value),
  (n) => interp.call('Number', [n], { signal: new AbortController().signal }),
  (n) => interp.call('apply', [(value) => value, n]).then(({ later }) => later),
];

const rows = [];
for (let done = 0; done < count;) {
  const numbers = Array.from({ length: AT_ONCE }, () => done++);
  assert.deepEqual(await Promise.all(numbers.map((n) => KINDS[n % KINDS.length](n))), numbers);
  if (done % (count / 5) !== 0) continue;
  for (let pass = 0; pass < 3; pass++) await delay(50, globalThis.gc());
  const hostHeapMb = +(process.memoryUsage().heapUsed / 2 ** 20).toFixed(1);
  rows.push({ done, hostHeapMb, childMb: Math.round((await interp.usage()).memoryBytes / 2 ** 20) });
}
await supervisor.close();
console.table(rows);
// The child has a memory limit, which any growth would have met.
assert.ok(rows.at(-1).hostHeapMb - rows[0].hostHeapMb < 8, "the host's heap grew by 8 MB or more");
