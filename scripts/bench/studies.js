// How safe-interp's own costs grow, and how exact its limits are.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { Supervisor } from '../../dist/index.js';
import { privateMegabytes } from './comparisons.js';
import { hostileGuests } from './hostile.js';
import { median, rounded, timed } from './measure.js';

async function withSupervisor(work) {
  const supervisor = new Supervisor();
  return work(supervisor).finally(() => supervisor.close());
}

/** The host's share of one core while `work` runs. */
async function hostCpuPercent(work) {
  const [before, start] = [process.cpuUsage(), performance.now()];
  await work();
  const { user, system } = process.cpuUsage(before);
  return rounded((user + system) / 10 / (performance.now() - start));
}

const manyInterpreters = (count) =>
  withSupervisor(async (supervisor) => {
    const all = await Promise.all(Array.from({ length: count }, () => supervisor.create()));
    await Promise.all(all.map((interp) => interp.eval('var add = (a, b) => a + b')));
    const latencies = [];
    for (let call = 0; call < 5000; call++)
      latencies.push(
        await timed(
          () => all[0].call('add', [call, 0]),
          (sum) => assert.equal(sum, call),
        ),
      );
    const megabytes = all.reduce((sum, { pid }) => sum + privateMegabytes(pid), 0);
    globalThis.gc();
    await delay(1000);
    const idle = await hostCpuPercent(() => delay(6000));
    // Busy as far as the watchdog can tell, without taking the cores from the host.
    const sleep = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000)';
    const busy = await hostCpuPercent(() => Promise.all(all.map((interp) => interp.eval(sleep))));
    return {
      interpreters: count,
      'call, µs': rounded(1000 * median(latencies)),
      'host CPU idle, %': idle,
      'host CPU all busy, %': busy,
      'private MB': rounded(megabytes),
    };
  });

const peakMegabytes = (pid) => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1]) / 1024;

const largeMessage = (kind, megabytes) =>
  withSupervisor(async (supervisor) => {
    const interp = await supervisor.create();
    await interp.eval('var echo = (value) => value');
    const value =
      kind === 'bytes' ? new Uint8Array(megabytes * 1e6).fill(7) : Buffer.alloc(megabytes * 1e6, 'ab').toString();
    const roundTrip = () =>
      timed(
        () => interp.call('echo', [value]),
        (back) => assert.deepEqual(back, value),
      );
    const idle = peakMegabytes(interp.pid);
    await roundTrip();
    const growth = peakMegabytes(interp.pid) - idle;
    const times = [];
    for (let round = 0; round < 7; round++) times.push(await roundTrip());
    return {
      kind,
      MB: megabytes,
      ms: rounded(median(times)),
      'ms per MB': rounded(median(times) / megabytes),
      "child's peak per MB": rounded(growth / megabytes),
    };
  });

const lateness = (floods) =>
  withSupervisor(async (supervisor) => {
    const limits = { outputBytes: Infinity };
    for (const code of floods)
      (await supervisor.create({ aliases: { echo: (value) => value }, limits })).eval(code).catch(() => {});
    const late = [];
    for (let round = 0; round < 20; round++) {
      const interp = await supervisor.create();
      const expire = () => interp.eval('for (;;);', { timeMs: 100 }).catch((error) => error.code);
      late.push((await timed(expire, (code) => assert.equal(code, 'ERR_LIMIT_TIME'))) - 100);
    }
    return {
      'flooding neighbours': floods.length,
      'median ms late': rounded(median(late)),
      'worst ms late': rounded(Math.max(...late)),
    };
  });

async function inTurn(cases, run) {
  const rows = [];
  for (const each of cases) rows.push(await run(...each));
  return rows;
}

export const studies = [
  { title: 'many live interpreters', run: () => inTurn([[1], [20], [200]], manyInterpreters) },
  {
    title: 'large messages there and back',
    run: () =>
      inTurn(
        ['bytes', 'text'].flatMap((kind) => [1, 10, 60].map((size) => [kind, size])),
        largeMessage,
      ),
  },
  { title: 'what a hostile guest costs the host', run: hostileGuests },
  {
    title: 'how late a deadline fires',
    run: () => inTurn([[[]], [['for (;;) console.log(1)', 'for (;;) echo("x".repeat(1e6))']]], lateness),
  },
];
