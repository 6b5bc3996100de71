// What shared buffers may cost the host, and how they meet deadlines, interruptions and the mask.
import { expect, test, vi } from 'vitest';
import { Exchange } from '../../src/mediator/threads/exchange.js';
import { DISPATCH } from '../../src/mediator/dispatch.js';
import { PortTable } from '../../src/mediator/threads/port-table.js';
import { RegionTable } from '../../src/mediator/threads/region-table.js';
import { Regions } from '../../src/mediator/threads/regions.js';
import { WaitTable } from '../../src/mediator/threads/wait-table.js';
import { codeOf, delay, failure, folder, start } from '../support/index.js';

// The build supplies it.
vi.mock('safe-interp:assets', () => ({ assets: {} }));

/** `tell` has the worker call a function, and gives the outcome. The two share `cells`. */
const PRELUDE = `var { Worker } = require('worker_threads'), { once } = require('events');
  var cells = new Int32Array(new SharedArrayBuffer(8));
  var worker = new Worker(\`const { parentPort, workerData: cells } = require('worker_threads');
    parentPort.on('message', ([code, value]) => parentPort.postMessage(eval(code)(value)))\`, { eval: true, workerData: cells });
  var tell = (act, value) => (worker.postMessage([String(act), value]), once(worker, 'message').then(([answer]) => answer));`;

async function sharing(options) {
  const interp = await start(options);
  await interp.eval(`${PRELUDE}; await tell(() => {})`, { timeMs: 30_000 });
  return interp;
}

test('the bytes are bounded by memoryMb, and garbage does not count', async () => {
  const interp = await sharing({ limits: { memoryMb: 128 } });
  const send = (megabytes) => interp.eval(`tell((buffer) => buffer.byteLength, new SharedArrayBuffer(${megabytes}e6))`);
  expect(await failure(send(34))).toMatchObject({
    code: 'ERR_LIMIT_MEMORY',
    message: expect.stringContaining('raise limits.memoryMb'),
  });
  for (let round = 0; round < 30; round++) expect(await send(4)).toBe(4e6);
});

test('a fresh buffer for each call is freed within one endless task', async () => {
  const interp = await sharing({ limits: { memoryMb: 256 } });
  const sum = await interp.eval(`const { port1, port2 } = new MessageChannel();
    worker.postMessage([String((port) => {
      for (let round = 0; ; round++) {
        Atomics.wait(cells, 0, round);
        const own = require('worker_threads').receiveMessageOnPort(port).message;
        Atomics.store(own, 0, 2);
        Atomics.notify(own, 0);
      }
    }), port2], [port2]);
    let sum = 0;
    for (let round = 0; round < 100; round++) {
      const own = new Int32Array(new SharedArrayBuffer(1e6));
      port1.postMessage(own);
      Atomics.add(cells, 0, 1);
      Atomics.notify(cells, 0);
      Atomics.wait(own, 0, 0);
      sum += own[0];
    }
    sum`);
  expect(sum).toBe(200);
});

test('a buffer larger than messageBytes goes in pieces', async () => {
  const interp = await sharing({ limits: { messageBytes: 1024 } });
  await interp.eval('var bytes = new Uint8Array(new SharedArrayBuffer(1e5)).fill(1)');
  expect(
    await interp.eval('await tell((bytes) => bytes.forEach((_, at) => bytes[at]++), bytes); new Set(bytes)'),
  ).toEqual(new Set([2]));
});

test('the buffers in one message are bounded', async () => {
  const interp = await sharing();
  const send = (count) =>
    interp.eval(`tell((all) => all.length, Array.from({ length: ${count} }, () => new SharedArrayBuffer(1)))`);
  expect([await codeOf(send(1025)), await send(1024)]).toEqual(['ERR_LIMIT_HANDLES', 1024]);
});

test('pending waits are bounded', async () => {
  const interp = await sharing();
  await interp.eval('for (let count = 0; count < 4096; count++) Atomics.waitAsync(cells, 0, 0)');
  expect(await codeOf(interp.eval('Atomics.waitAsync(cells, 0, 0).async'))).toBe('ERR_LIMIT_HANDLES');
  expect(await interp.eval('[Atomics.notify(cells, 0), Atomics.waitAsync(cells, 0, 0).async]')).toEqual([4096, true]);
});

test('a call that a blocking alias makes back sees the memory, and the caller its writes', async () => {
  const interp = await sharing();
  await interp.alias('back', () => interp.eval('cells[1] = Atomics.add(cells, 0, 1) + 1'), { blocking: true });
  expect(await interp.eval('cells[0] = 3; back(); tell(() => [...cells])')).toEqual([4, 4]);
  await interp.alias('backAtOnce', () => interp.evalSync('cells[1] = Atomics.add(cells, 0, 1) + 1'));
  expect(await interp.eval('backAtOnce(); tell(() => [...cells])')).toEqual([5, 5]);
});

test('a file orders plain writes', async () => {
  const interp = await sharing({ policy: { fs: [{ dir: folder(), name: 'd', access: 'readwrite' }] } });
  const seen = await interp.eval(`worker.postMessage([String(() => {
      cells[0] = 5;
      require('fs').mkdirSync('/$p_d/done');
      for (;;);
    })]);
    while (!require('fs').existsSync('/$p_d/done'));
    cells[0]`);
  expect(seen).toBe(5);
});

test('a worker may sleep past timeMs, but not work past it, and a deadlocked call is ended', async () => {
  const interp = await start({ limits: { timeMs: 2000 } });
  const call = (code) => interp.eval(code, { timeMs: 30_000 });
  await call(`${PRELUDE}; var sleeper = new Worker(\`const { parentPort, workerData } = require('worker_threads');
    parentPort.postMessage(0); Atomics.wait(workerData, 0, 0); parentPort.postMessage('woke'); for (;;);\`, { eval: true, workerData: cells });
    await once(sleeper, 'message')`);
  await delay(2500);
  expect(await call('Atomics.notify(cells, 0); once(sleeper, "message")')).toEqual(['woke']);
  expect(await call('once(sleeper, "error").then(([error]) => error.code)')).toBe('ERR_LIMIT_TIME');
  const deadlock = 'tell(() => Atomics.wait(cells, 0, 0)); Atomics.wait(cells, 1, 0)';
  expect(await codeOf(interp.eval(deadlock, { timeMs: 100 }))).toBe('ERR_LIMIT_TIME');
});

test('a sleeping worker takes a new mask at once', async () => {
  const interp = await sharing();
  await interp.eval(`var answer = tell(() => {
      Atomics.wait(cells, 0, 0);
      Atomics.wait(cells, 0, 0);
      try { return Math.random() } catch (error) { return error.code }
    });
    while (Atomics.notify(cells, 0) === 0);`);
  await interp.deny('random');
  expect(await interp.eval('Atomics.store(cells, 0, 1); Atomics.notify(cells, 0); answer')).toBe('ERR_TRAPPED');
});

test("vm's timeout ends a wait, and a shorter wait ends by itself", async () => {
  const interp = await sharing();
  const outcomes = await interp.eval(`const run = (code, timeout) => {
      try { return require('vm').runInThisContext(code, { timeout }) } catch (error) { return error.code }
    };
    globalThis.run = run;
    [run('Atomics.wait(cells, 0, 0)', 50), run('run("Atomics.wait(cells, 0, 0)", 1e6)', 50),
      run('Atomics.wait(cells, 0, 0, 1)', 1e6), Atomics.wait(cells, 0, 0, 1), Atomics.notify(cells, 0)]`);
  expect(outcomes).toEqual([...Array(2).fill('ERR_SCRIPT_EXECUTION_TIMEOUT'), 'timed-out', 'timed-out', 0]);
});

test("an interruption leaves no script's timeout behind", async () => {
  const interp = await sharing({ limits: { onTimeout: 'interrupt' } });
  await interp.eval("var vm = require('vm'); vm.runInThisContext('', { timeout: 1000 })");
  const stuck = "vm.runInThisContext('Atomics.wait(cells, 0, 0)', { timeout: 1000 })";
  await failure(interp.eval(stuck, { timeMs: 100 }));
  expect(await interp.eval('Atomics.wait(cells, 0, 0, 1200)')).toBe('timed-out');
});

test('a release that is cut short loses no write', async () => {
  const interp = await sharing();
  const lost = await interp.eval(`var bytes = new Uint8Array(new SharedArrayBuffer(2e5)), value = 0;
    await tell((bytes) => void (globalThis.bytes = bytes), bytes);
    const script = new (require('vm').Script)('for (;;) bytes.fill(++value), Atomics.add(cells, 0, 1)');
    let lost = 0;
    for (let round = 0; round < 150; round++) {
      try { script.runInThisContext({ timeout: 2 + (round % 5) }) } catch {}
      const written = bytes[0];
      if ((await tell(() => bytes[0])) !== written || bytes[0] !== written) lost++;
    }
    lost`);
  expect(lost).toBe(0);
});

test('the memory stays in step while the most calls are unanswered', async () => {
  const interp = await sharing();
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  await interp.alias('hold', () => gate);
  const filled = await interp
    .eval(
      `let code;
      try { for (;;) hold() } catch (error) { code = error.code }
      cells[1] = 2;
      [code, Atomics.add(cells, 1, 1)]`,
      { timeMs: 25_000 },
    )
    .finally(open);
  expect(filled).toEqual(['ERR_LIMIT_CALLS', 2]);
});

test('the main thread may not sleep past timeMs in the background', async () => {
  const interp = await sharing({ limits: { timeMs: 2000 } });
  await interp.eval('void setTimeout(() => Atomics.wait(cells, 0, 0))');
  await interp.closed;
  expect(await codeOf(interp.eval('1'))).toBe('ERR_LIMIT_TIME');
});

test('an interruption ends a wait, and leaves the buffer in use', async () => {
  const interp = await sharing({ limits: { onTimeout: 'interrupt' } });
  for (const stuck of ['Atomics.wait(cells, 0, 0)', 'for (;;) Atomics.add(cells, 1, 1)'])
    expect(await codeOf(interp.eval(stuck, { timeMs: 200 }))).toBe('ERR_LIMIT_TIME');
  expect(await interp.eval('[Atomics.notify(cells, 0), cells[1] === Atomics.load(cells, 1)]')).toEqual([0, true]);
});

test('a synchronous call can use the memory, but not wait for another thread', async () => {
  const interp = await sharing();
  expect(interp.evalSync('cells[1] = 4; [Atomics.add(cells, 1, 1), Atomics.wait(cells, 1, 0)]')).toEqual([
    4,
    'not-equal',
  ]);
  expect(() => interp.evalSync('Atomics.wait(cells, 0, 0)')).toThrow(expect.objectContaining({ code: 'ERR_DEADLOCK' }));
  expect(await interp.eval('tell(() => [cells[1], Atomics.notify(cells, 0)])')).toEqual([5, 0]);
});

/** Two threads of one family, whose requests are made as a child that lies could make them. */
function family(memoryMb = 4) {
  const charged = { bytes: 0 };
  const regions = new Regions(memoryMb, (bytes) => (charged.bytes += bytes));
  const exchange = new Exchange(1024, regions);
  function thread() {
    const buffers = new RegionTable(regions);
    const guest = {
      mask: [],
      threads: { buffers, waits: new WaitTable(regions), ports: new PortTable(exchange, buffers) },
    };
    function ask(name, ...args) {
      const { takes, handle } = DISPATCH[name];
      try {
        return takes.every((fits, index) => fits(args[index])) ? handle(guest, ...args) : 'misfit';
      } catch (error) {
        return error.code;
      }
    }
    return Object.assign(ask, { guest });
  }
  return { charged, first: thread(), second: thread() };
}

test('a thread can name only its own buffers and waits, and only within bounds', () => {
  const { first, second } = family();
  const id = first('memoryCreate', 8);
  const write = (ask, span, length = span[2]) =>
    ask('memorySync', [[span], new Uint8Array(length).fill(1), new Uint8Array(length), 1]);
  const act = (ask, name, type, offset, value = 0) =>
    ask('memorySync', undefined, [name, id, type, offset, value, Infinity]);
  const [ticket] = act(first, 'waitAsync', 'Int32Array', 0);
  const [port] = second('portPair');
  expect([
    write(second, [id, 0, 1]),
    act(second, 'load', 'Int8Array', 0),
    second('memoryReload', id),
    second('memoryDrop', id),
    second('memoryAwait', ticket),
    second('portPost', port, new Uint8Array(1), [], [id]),
  ]).toEqual(Array(6).fill('EBADF'));
  expect([
    write(first, [id, 7, 2]),
    write(first, [id, 0, 2], 3),
    act(first, 'load', 'Int32Array', 2),
    act(first, 'load', 'Int32Array', 8),
    act(first, 'add', 'Int32Array', 0, 1n),
  ]).toEqual(Array(5).fill('EINVAL'));
  expect([
    write(first, [id, -1, 1]),
    act(first, 'constructor', 'Int8Array', 0),
    act(first, 'load', 'Float32Array', 0),
    act(first, 'add', 'BigInt64Array', 0, 2n ** 64n),
  ]).toEqual(Array(4).fill('misfit'));
  write(first, [id, 7, 1]);
  expect(act(first, 'load', 'BigUint64Array', 0)[0]).toBe(2n ** 56n);
});

test('the host allocates only the pages that are used', () => {
  const { first } = family(4096);
  const before = process.memoryUsage().arrayBuffers;
  const id = first('memoryCreate', 2 ** 30);
  first('memorySync', [[[id, 2 ** 29 - 1, 2]], Uint8Array.of(1, 2), new Uint8Array(2), 1]);
  const load = (offset) => first('memorySync', undefined, ['load', id, 'Uint8Array', offset, 0, 0])[0];
  expect([0, 2 ** 29 - 1, 2 ** 29].map(load)).toEqual([0, 1, 2]);
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 24);
});

test('writes that are sent again do not undo a later one', () => {
  const { first } = family();
  const id = first('memoryCreate', 1);
  const write = (serial) => first('memorySync', [[[id, 0, 1]], Uint8Array.of(1), Uint8Array.of(0), serial]);
  const exchange = () => first('memorySync', undefined, ['exchange', id, 'Int8Array', 0, 5, 0])[0];
  expect([1, 1, 2].map((serial) => (write(serial), exchange()))).toEqual([1, 5, 1]);
});

test('a wait whose outcome is never asked for neither lifts the deadline nor takes a notification', () => {
  const { first } = family();
  const { waits } = first.guest.threads;
  const id = first('memoryCreate', 4);
  const act = (name, a) => first('memorySync', undefined, [name, id, 'Int32Array', 0, a, Infinity])[0];
  act('wait', 0);
  expect([waits.isBlocked, act('notify', 1)]).toEqual([false, 0]);
  void first('memoryAwait', act('wait', 0));
  expect([waits.isBlocked, act('notify', 1), waits.isBlocked]).toEqual([true, 1, false]);
});

test('a buffer is charged until no thread, wait or unread message holds it', () => {
  const { charged, first } = family();
  const id = first('memoryCreate', 2 ** 20);
  const [from, to] = first('portPair');
  first('portPost', from, new Uint8Array(1), [], [id]);
  first('memorySync', undefined, ['waitAsync', id, 'Int32Array', 0, 0, Infinity]);
  first('memoryDrop', id);
  first('portClose', to);
  expect([charged.bytes, first('memoryCreate', 1)]).toEqual([2 ** 20, 'ERR_LIMIT_MEMORY']);
  first.guest.threads.waits.cancelAll();
  expect([charged.bytes, first('memoryCreate', 1)]).toEqual([0, id + 1]);
});

test('the number of buffers is bounded over all threads, and the mask can deny new ones', () => {
  const { first, second } = family();
  for (let count = 1; count <= 16_384; count++) first('memoryCreate', 0);
  expect(second('memoryCreate', 0)).toBe('ERR_LIMIT_HANDLES');
  first('memoryDrop', 1);
  first.guest.mask.push('timers');
  expect([first('memoryCreate', 0), second('memoryCreate', 0)]).toEqual(['ERR_TRAPPED', 16_385]);
});
