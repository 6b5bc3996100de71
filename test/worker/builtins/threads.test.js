// `worker_threads.Worker`, compared with plain Node. Its guards are in test/mediator/threads.test.js.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeOf, folder, start } from '../../support/index.js';
import { testLikeNode } from '../../support/like-node.js';

const PRELUDE = `const threads = require('worker_threads'), { Worker } = threads, { once } = require('events');
  const HEAD = 'const threads = require("worker_threads"), { parentPort, workerData } = threads, say = (value) => parentPort.postMessage(value);';
  const run = (body, options) => new Worker(HEAD + '(' + body + ')()', { eval: true, ...options });
  const story = (worker) => new Promise((resolve) => {
    const events = [];
    // In Node a message can come before 'online'.
    worker.on('online', () => events.unshift('online')).on('message', (value) => events.push(value));
    worker.on('error', (error) => events.push([error instanceof Error, error.name, error.message, error.code]));
    worker.on('exit', (code) => resolve([...events, code, worker.threadId]));
  })`;

testLikeNode(PRELUDE, {
  'what a worker starts with': `threads.setEnvironmentData('k', new Set([1]));
    return story(run(() => {
      say([threads.isMainThread, threads.threadId > 0, workerData, process.argv.slice(1), { ...process.env }, threads.getEnvironmentData('k'), __filename]);
      try { process.chdir('/') } catch (error) { say(error.code) }
      process.once('beforeExit', () => setTimeout(say, 1, 'later')).on('exit', say);
      process.exitCode = 3;
    }, { workerData: new Map([[1n, /a/]]), argv: [1, 'b'], env: { A: 1 } }))`,
  'messages, transfers and terminate': `const worker = run(() => parentPort.on('message', say)), bytes = new Uint8Array([1, 2, 3]), cycle = {};
    worker.postMessage([bytes.subarray(1), cycle.self = cycle, undefined, new RangeError('r')], [bytes.buffer]);
    const refused = [attempt(() => worker.postMessage(() => {})), attempt(() => worker.postMessage(1, [{}]))[0]];
    const [[view, back, nothing, error]] = await once(worker, 'message');
    return [bytes.length, view.byteOffset, [...view], back.self === back, nothing, String(error), refused[0][0], await worker.terminate(), await worker.terminate()]`,
  'ways to end': `return Promise.all([
    () => { throw Object.assign(new TypeError('thrown'), { code: 'X' }) },
    () => void Promise.reject(new Error('rejected')),
    () => { process.on('uncaughtException', () => { say('taken'); process.exit(7); say('never') }); setInterval(() => { throw 1 }, 1) },
  ].map((body) => story(run(body))))`,
  'ports outlive the worker that passed them on, with their unread messages': `const { port1, port2 } = new MessageChannel();
    port1.postMessage('a'); port1.postMessage('b'); port2.postMessage('early');
    const [taken, port] = (await story(run(() => parentPort.postMessage([threads.receiveMessageOnPort(workerData), workerData], [workerData]),
      { workerData: port2, transferList: [port2] })))[1];
    port1.postMessage('c');
    const heard = [];
    port1.on('message', (value) => heard.push(value));
    run(() => workerData.on('message', (value) => { workerData.postMessage(value); if (value === 'c') process.exit() }), { workerData: port, transferList: [port] });
    await once(port1, 'close');
    return [taken, heard]`,
  'standard streams, a broadcast, and a worker of a worker': `const channel = new BroadcastChannel('news'), news = once(channel, 'message');
    const worker = run(() => {
      process.stdin.pipe(process.stdout); console.error('e');
      new threads.Worker('const channel = new BroadcastChannel("news"); channel.postMessage(5); channel.close()', { eval: true });
    }, { stdin: true, stdout: true, stderr: true }), ended = story(worker);
    worker.stdin.end('typed');
    const { text } = require('stream/consumers'), result = [await text(worker.stdout), await text(worker.stderr), (await news)[0].data, await ended];
    channel.close();
    return result`,
  'wrong arguments': `return [['a.js'], [1], [new URL('http://a/')], [1, { eval: true }], ['/a', { argv: 1 }], ['/a', { env: 1 }], ['/a', { workerData: new MessageChannel().port1 }]]
    .map((args) => attempt(() => new Worker(...args))[args[1]?.workerData ? 'length' : 1])`,
});

/** Calls what the package's `main.cjs` exports, in a guest and here. */
async function expectPackageLikeNode(files) {
  const dir = folder({ 'package.json': { name: 'p', main: 'main.cjs' }, ...files });
  const interp = await start({ packages: [dir] });
  expect(await interp.eval('require("p")()')).toEqual(await createRequire(import.meta.url)(join(dir, 'main.cjs'))());
}

test('a path, a file URL and a data URL run as in Node', async () => {
  await expectPackageLikeNode({
    'main.cjs': `${PRELUDE};
      if (!threads.isMainThread) threads.parentPort.postMessage([require.main === module, __filename === threads.workerData, process.argv[1] === __filename]);
      module.exports = () => Promise.all([
        __filename,
        new URL('./waits.mjs', require('url').pathToFileURL(__filename)),
        new URL('data:text/javascript,import { parentPort } from "node:worker_threads"; parentPort.postMessage(1)'),
      ].map((entry) => story(new Worker(entry, { workerData: __filename }))));`,
    'waits.mjs': `import { parentPort, isMainThread } from 'node:worker_threads';
      parentPort.postMessage(await isMainThread);
      await new Promise(() => {});`,
  });
});

test('`--require` in execArgv and in NODE_OPTIONS runs first, as in Node', async () => {
  await expectPackageLikeNode({
    'a b.cjs': 'globalThis.seen = (globalThis.seen ?? "") + "a"',
    'c.cjs': 'globalThis.seen = (globalThis.seen ?? "") + "c"',
    'main.cjs': `${PRELUDE};
      module.exports = () => Promise.all([
        { execArgv: [''] },
        { execArgv: ['--require=' + __dirname + '/c.cjs'] },
        { execArgv: ['-r', __dirname + '/c.cjs'], env: { NODE_OPTIONS: '-r ' + JSON.stringify(__dirname + '/a b.cjs') } },
      ].map((options) => story(run(() => say(globalThis.seen), options))));`,
  });
});

test('`--require` is inherited, and is found after a flag with a value, as in Node', async () => {
  await expectPackageLikeNode({
    'a.cjs': 'globalThis.seen = true',
    'nest.cjs': `const { Worker, parentPort, workerData } = require('worker_threads'), own = [globalThis.seen];
      if (!workerData) parentPort.postMessage(own);
      else new Worker(__filename, workerData).on('message', (inner) => parentPort.postMessage([...own, ...inner]));`,
    'main.cjs': `${PRELUDE}; const file = __dirname + '/a.cjs';
      module.exports = async () => {
        const all = [];
        for (const outer of [{ execArgv: ['-r', file] }, { execArgv: [], env: { NODE_OPTIONS: '--conditions dev -r ' + file } }])
          for (const workerData of [{}, { env: {} }, { execArgv: [] }])
            all.push(await story(new (require('worker_threads').Worker)(__dirname + '/nest.cjs', { ...outer, workerData })));
        return all;
      };`,
  });
});

test("a worker's output is its parent's, and only a referenced one is waited for", async () => {
  const interp = await start();
  const heard = [];
  await interp.eval(
    `${PRELUDE}; var worker = run(() => { console.warn('w'); say(); parentPort.once('message', () => console.log('last')) });
    await once(worker, 'message'); worker.unref()`,
    { onOutput: (output) => heard.push(output) },
  );
  expect(heard).toEqual([{ stream: 'stderr', text: 'w\n', level: 'warn' }]);
  await interp.idle();
  await interp.eval('worker.ref(); worker.postMessage(0)');
  await interp.idle();
  expect([interp.printed.stdout, await interp.eval('worker.threadId')]).toEqual(['last\n', -1]);
});

test('what cannot be exact is refused and logged', async () => {
  const interp = await start();
  await interp.eval(PRELUDE);
  for (const [name, options] of [
    ['growable', '{ workerData: new Int32Array(new SharedArrayBuffer(4, { maxByteLength: 8 })) }'],
    ['WebAssembly.Memory', '{ workerData: new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true }) }'],
    ['WebAssembly.Memory', '{ workerData: new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true }).buffer }'],
    ['WebAssembly.Module', '{ workerData: new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0)) }'],
    ['Blob', '{ workerData: new Blob([]) }'],
    ['ReadableStream', '{ transferList: [new ReadableStream()] }'],
    ['SHARE_ENV', '{ env: threads.SHARE_ENV }'],
    ['execArgv', '{ execArgv: ["--expose-gc"] }'],
  ]) {
    expect(await codeOf(interp.eval(`run(() => {}, ${options})`))).toBe('ERR_UNSUPPORTED');
    expect(interp.supervisor.errors()).toContain(name);
  }
  await interp.idle();
});
