// SharedArrayBuffers between threads, compared with plain Node. Their bounds are in test/mediator/shared-memory.test.js.
import { testLikeNode } from '../../support/like-node.js';

const PRELUDE = `const threads = require('worker_threads'), { once } = require('events'), { wait, notify } = Atomics;
  const HEAD = 'const threads = require("worker_threads"), { parentPort, workerData } = threads, say = (value) => parentPort.postMessage(value);';
  const run = (body, workerData, transferList) => new threads.Worker(HEAD + '(' + body + ')(workerData)', { eval: true, workerData, transferList });
  const finish = (...args) => once(run(...args), 'exit');
  const heard = async (port) => (await once(port, 'message'))[0];
  const ints = (length) => new Int32Array(new SharedArrayBuffer(4 * length));
  const shared = async (value) => (await finish(() => {}, value), value);
  const digest = (bytes) => require('crypto').createHash('md5').update(new Uint8Array(bytes)).digest('hex')`;

testLikeNode(PRELUDE, {
  'a mutex around a plain counter in another buffer': `const lock = ints(2), counter = new Float64Array(new SharedArrayBuffer(8));
    function work({ lock, counter }) {
      Atomics.add(lock, 1, 1);
      while (Atomics.load(lock, 1) < 3) Atomics.wait(lock, 1, Atomics.load(lock, 1), 1);
      for (let round = 0; round < 200; round++) {
        while (Atomics.compareExchange(lock, 0, 0, 1) !== 0) Atomics.wait(lock, 0, 1);
        counter[0] += 0.5;
        Atomics.store(lock, 0, 0);
        Atomics.notify(lock, 0, 1);
      }
    }
    const exits = [1, 2].map(() => finish(work, { lock, counter }));
    work({ lock, counter });
    await Promise.all(exits);
    return [counter[0], ...lock]`,
  'neighbouring bytes': `const bytes = new Uint8Array(new SharedArrayBuffer(10_001)).fill(9), gate = ints(1);
    await Promise.all([0, 1, 2].map((lane) => finish(({ bytes, gate, lane }) => {
      Atomics.add(gate, 0, 1);
      while (Atomics.load(gate, 0) < 3);
      for (let at = lane; at < bytes.length; at += 4) bytes[at] = at + lane;
    }, { bytes, gate, lane })));
    return digest(bytes)`,
  'waiters wake in order, and are counted': `const cells = await shared(ints(2)), order = [];
    const waits = [0, 1, 0, 0].map((index, name) => Atomics.waitAsync(cells, index, 0).value.then((outcome) => order.push([name, outcome])));
    const other = run(() => parentPort.on('message', ([cells, ...args]) => say(Atomics.notify(cells, ...args))));
    const ask = (...args) => (other.postMessage([cells, ...args]), heard(other));
    const counts = [await ask(0, 0), await ask(0, 2)];
    await waits[2];
    counts.push(await ask(1), await waits[1], notify(cells, 0), await waits[3], notify(cells, 0));
    const rest = [wait(cells, 0, 1), wait(cells, 0, 0, 0), wait(cells, 0, 0, 2), Atomics.waitAsync(cells, 0, 1), Atomics.waitAsync(cells, 0, 0, -1),
      await Atomics.waitAsync(cells, 0, 0, 2).value, notify(cells, 0)];
    await other.terminate();
    return [order, counts, rest]`,
  'a waitAsync from before the buffer was shared': `const cells = ints(3), big = new BigInt64Array(new SharedArrayBuffer(8));
    const waits = [[cells, 0, 0], [cells, 0, 0], [cells.subarray(1), 0, 0, 50], [big, 0, 0n]].map((args) => Atomics.waitAsync(...args).value);
    notify(cells, 0, 1);
    cells[0] = 1;
    const alive = setInterval(() => {}, 1000);
    const counts = await heard(run(([cells, big]) => say([Atomics.notify(cells, 0), Atomics.notify(big, 0)]), [cells, big]));
    return [counts, await Promise.all(waits), clearInterval(alive)]`,
  'a context, with functions kept from before': `const vm = require('vm'), context = vm.createContext();
    const cells = vm.runInContext('const { wait, add } = Atomics, cells = new Int32Array(new SharedArrayBuffer(8)); cells', context);
    const back = heard(run((cells) => { cells[1] = 7; Atomics.store(cells, 0, 1); Atomics.notify(cells, 0); say(cells) }, cells));
    const seen = vm.runInContext('wait(cells, 0, 0); try { add(cells, 2, 1) } catch (error) { [add(cells, 0, 1), cells[1], error instanceof RangeError].join() }', context);
    return [seen, [...await back]]`,
  'every way to send one, and the same one twice': `const buffer = new SharedArrayBuffer(16), { port1, port2 } = new MessageChannel(), channel = new BroadcastChannel('memory');
    port1.postMessage(new DataView(buffer, 4));
    const worker = run(({ buffer, port }) => {
      const channel = new BroadcastChannel('memory'), view = threads.receiveMessageOnPort(port).message;
      channel.onmessage = ({ data }) => parentPort.once('message', ([bytes, empty]) => {
        view.setUint16(0, 0x102);
        const own = new Uint8Array(new SharedArrayBuffer(3)).fill(data[4] + bytes[3] + new Uint8Array(buffer)[15]);
        say([own, buffer, empty.byteLength]);
        channel.close();
      });
      say();
    }, { buffer, port: port2 }, [port2]), exit = once(worker, 'exit');
    await heard(worker);
    new Uint8Array(buffer)[15] = 40;
    channel.postMessage(new Uint8Array(buffer));
    worker.postMessage([new Uint8Array(buffer, 2), new SharedArrayBuffer(0)]);
    const [own, back, none] = await heard(worker);
    await exit;
    channel.close();
    new Uint8Array(back)[0] = 5;
    return [[...own], [...new Uint8Array(buffer)], none, own.buffer instanceof SharedArrayBuffer]`,
  'a timer that polls a plain flag': `const cells = ints(2), worker = run((cells) => {
      const poll = setInterval(() => { if (cells[0]) cells[1] = 2 }, 1);
      say();
    }, cells);
    await heard(worker);
    cells[0] = 1;
    while (!cells[1]) await new Promise((resolve) => setTimeout(resolve, 1));
    await worker.terminate();
    return [...cells]`,
  'changes of many pieces, in both directions': `const bytes = new Uint8Array(new SharedArrayBuffer(3e6 + 1)), gate = ints(1);
    for (let at = 0; at < bytes.length; at += 3) bytes[at] = at % 251;
    const exit = finish(({ bytes, gate }) => { bytes.reverse(); Atomics.store(gate, 0, 1); Atomics.notify(gate, 0) }, { bytes, gate });
    wait(gate, 0, 0);
    return [digest(bytes), await exit]`,
  'writes to buffers that are then dropped': `const worker = run(() => parentPort.on('message', (bytes) => { bytes.fill(bytes[0] + 1, -9); say() }));
    let sum = 0;
    for (let round = 0; round < 40; round++) {
      const bytes = new Uint8Array(new SharedArrayBuffer(1e6));
      bytes[0] = round;
      worker.postMessage(bytes);
      await heard(worker);
      sum += bytes.at(-1);
    }
    await worker.terminate();
    return sum`,
  'a worker that is ended as it waits': `const cells = ints(1), worker = run((cells) => { say(); Atomics.wait(cells, 0, 0); Atomics.wait(cells, 0, 0) }, cells);
    await heard(worker);
    while (notify(cells, 0) === 0);
    return [await worker.terminate(), notify(cells, 0)]`,
  'all operations, types, coercions and errors': `const buffer = await shared(new SharedArrayBuffer(24)), results = [];
    const noisy = (name, value) => ({ valueOf: () => (results.push(name), value) });
    const outcome = (act) => { try { return act() } catch (error) { return String(error) } };
    for (const Type of [Int8Array, Uint8Array, Int16Array, Uint16Array, Int32Array, Uint32Array, BigInt64Array, BigUint64Array, Uint8ClampedArray, Float32Array, DataView])
      for (const name of ['add', 'compareExchange', 'and', 'exchange', 'load', 'or', 'store', 'sub', 'xor', 'wait', 'waitAsync', 'notify']) {
        const array = new Type(buffer, 8), last = name.startsWith('wait') ? 0 : 77;
        for (const args of [[1, -3.7, last], ['1', 2 ** 40 + 200, last], [0.9, -(2n ** 70n) - 5n, 0n], [noisy('i', 1), noisy('a', '6'), noisy('b', '0')],
          [undefined, Infinity, null], [NaN, -0, false], [-1, noisy('a', 1), 0], [99, noisy('a', 1), 0], [1n, 1, 0], [0, Symbol(), 0]])
          results.push(outcome(() => Atomics[name](array, ...args)));
        results.push(Atomics[name].name, Atomics[name].length, new Uint8Array(buffer).join());
      }
    return results`,
  'seeded writes and operations under a lock that goes round': `const memory = [5, 300, 70_000].map((size) => new SharedArrayBuffer(8 * size)), turn = ints(1);
    function play({ memory, turn, seat }) {
      let seed = 12345 + seat, sum = 0;
      const below = (bound) => (seed = (seed * 48271) % 2147483647) % bound;
      for (let round = seat; round < 90; round += 3) {
        for (let now; (now = Atomics.load(turn, 0)) !== round; ) Atomics.wait(turn, 0, now);
        for (let step = below(12); step > 0; step--) {
          const array = new [Int8Array, Uint16Array, Int32Array][below(3)](memory[below(3)]), at = below(array.length);
          if (below(2)) array.fill(below(3) * below(1e6), at, at + below(2 ** below(18)));
          else sum += Atomics[['add', 'xor', 'exchange', 'load'][below(4)]](array, at, below(1e6));
          sum += array[below(array.length)];
        }
        Atomics.add(turn, 0, 1);
        Atomics.notify(turn, 0);
      }
      say(sum);
    }
    return [await Promise.all([0, 1, 2].map((seat) => heard(run(play, { memory, turn, seat })))), memory.map(digest)]`,
  "a histogram's percentiles": `const histogram = require('perf_hooks').createHistogram();
    return [5, 70].map((value) => (histogram.record(value), [[...histogram.percentiles], [...histogram.percentilesBigInt]]))`,
  'what pools need besides': `const histogram = require('perf_hooks').createHistogram(), { AsyncResource } = require('async_hooks');
    for (const value of [1, 5, 1000n]) histogram.record(value);
    const first = new AsyncResource('a'), second = new AsyncResource('b', { triggerAsyncId: first.asyncId() });
    return [histogram.count, histogram.mean, histogram.max, histogram.percentile(50), attempt(() => histogram.record(0)),
      second.triggerAsyncId() === first.asyncId(), second.asyncId() > first.asyncId()]`,
});
