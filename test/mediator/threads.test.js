// A worker has its parent's view and nothing more, counts against its limits, and ends with it.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeOf, eventually, folder, interpreters, start } from '../support/index.js';

/** `hire` starts a worker that runs what it is sent, and `tell` gives the outcome. */
const PRELUDE = `var { Worker } = require('worker_threads'), { once } = require('events');
  var SERVE = \`const { parentPort } = require('worker_threads'), fs = require('fs');
    parentPort.on('message', (code) => { try { parentPort.postMessage(eval(code)) } catch (error) { parentPort.postMessage(error.code) } })\`;
  var hire = (options) => new Worker(SERVE, { eval: true, ...options });
  var tell = (worker, code) => (worker.postMessage(code), once(worker, 'message').then(([value]) => value, (error) => error.code));`;

async function withWorker(options) {
  const interp = await start(options);
  await interp.eval(`${PRELUDE}; var worker = hire(); await tell(worker, '0')`);
  return Object.assign(interp, {
    inWorker: (code, call) => interp.eval(`tell(worker, ${JSON.stringify(code)})`, call),
  });
}

test("it has the parent's files, packages, mask and taint, as they are narrowed", async () => {
  const dir = folder({
    'open/a': 'A',
    'closed/b': 'B',
    'dirty/c': 'C',
    'node_modules/p/index.js': 'module.exports = "P"',
    'node_modules/p/package.json': { name: 'p' },
    'node_modules/q/index.js': '',
    'node_modules/q/package.json': { name: 'q' },
  });
  const fs = [
    { dir: 'open', name: 'open', access: 'readwrite' },
    { dir: 'dirty', name: 'dirty', access: 'read', taint: true },
  ];
  const interp = await withWorker({ cwd: dir, packages: ['p'], policy: { fs }, aliases: { lent: () => 1 } });
  const read = (path) => interp.inWorker(`require('fs').readFileSync(${JSON.stringify(path)}, 'utf8')`);
  expect(await interp.inWorker('process.cwd()')).toBe(await interp.eval('process.cwd()'));
  expect([await read('/$p_open/a'), await read(join(dir, 'open/a')), await read('/$p_open/../closed/b')]).toEqual([
    'A',
    'EACCES',
    'EACCES',
  ]);
  expect(await interp.inWorker('[require("p"), typeof lent]')).toEqual(['P', 'undefined']);
  expect(await interp.inWorker('require("q")')).toBe('MODULE_NOT_FOUND');
  expect(await interp.withPolicy({}, () => read('/$p_open/a'))).toBe('EACCES');
  expect(await read('/$p_open/a')).toBe('A');
  expect([interp.children(), interp.supervisor.children()]).toEqual([[], ['interp0']]);

  expect(await interp.inWorker('Math.random() < 1')).toBe(true);
  await interp.deny('random');
  expect(await interp.inWorker('Math.random() < 1')).toBe('ERR_TRAPPED');

  await interp.eval('await restrict({}, () => tell(globalThis.narrow = hire(), "0"))');
  expect(await interp.eval(`tell(narrow, "require('fs').readFileSync('/$p_open/a')")`)).toBe('EACCES');

  expect([await read('/$p_dirty/c'), interp.tainted]).toEqual(['C', true]);
  expect([await interp.inWorker('1'), await codeOf(interp.eval('hire()'))]).toEqual(['EACCES', 'EACCES']);
  await interp.untaint();
  expect(await interp.inWorker('1')).toBe(1);
});

test("it loads a project's files, and its own narrower policy is not its parent's", async () => {
  const dir = folder({ 'package.json': {}, 'a.js': 'module.exports = 1', 'b.js': 'module.exports = 2', '.env': 'A=1' });
  const interp = await withWorker({ cwd: dir, project: 'read' });
  await interp.eval('await restrict({}, () => tell(globalThis.narrow = hire(), "0"))');
  expect(await interp.eval(`tell(narrow, 'require("./a.js")')`)).toMatch(/EACCES|MODULE_NOT_FOUND/);
  expect([await interp.inWorker('require("./a.js")'), await interp.eval('require("./b.js")')]).toEqual([1, 2]);
  expect(await interp.inWorker('require("fs").readFileSync(".env")')).toBe('EACCES');
});

test('the mask and `children` decide whether one can start', async () => {
  const none = await start({ limits: { children: 0 } });
  expect(await none.eval('typeof require("worker_threads").Worker')).toBe('undefined');
  const interp = await withWorker({ limits: { children: 1 } });
  expect(await codeOf(interp.eval('hire()'))).toBe('ERR_LIMIT_CHILDREN');
  expect(await interp.inWorker('new (require("worker_threads").Worker)("", { eval: true })')).toBe(
    'ERR_LIMIT_CHILDREN',
  );
  await interp.eval('worker.terminate()');
  expect(() => interp.evalSync('hire()')).toThrow(/event loop/);
  for (const operation of ['eval', 'timers']) {
    await interp.deny(operation);
    expect(await codeOf(interp.eval('hire()'))).toBe('ERR_TRAPPED');
    await interp.permit(operation);
  }
  expect(await interp.eval('tell(hire(), "1")')).toBe(1);
});

test('it ends with its parent, and leaves the temporary folder to it', async () => {
  const before = interpreters().length;
  const interp = await withWorker({ tmpdir: { maxBytes: 1000 } });
  await interp.inWorker('require("fs").writeFileSync(require("os").tmpdir() + "/a", "A")');
  await interp.eval('worker.terminate()');
  expect(await interp.eval('require("fs").readFileSync(require("os").tmpdir() + "/a", "utf8")')).toBe('A');
  // One that runs, and one that is still starting.
  await interp.eval('await tell(worker = hire(), "0"); worker.postMessage("for (;;);"); void hire()');
  await interp.supervisor.close();
  await eventually(() => interpreters().length).toBeLessThanOrEqual(before);
});

test("its memory and CPU time count as the parent's", async () => {
  const FILL = 'void (globalThis.kept = Buffer.alloc(70e6, 1))';
  const small = await withWorker({ limits: { memoryMb: 110 } });
  await small.eval(FILL);
  await small.inWorker(FILL).catch(() => {});
  await eventually(() => small.alive).toBe(false);
  expect(await codeOf(small.eval('1'))).toBe('ERR_LIMIT_MEMORY');

  const interp = await withWorker({ limits: { onTimeout: 'interrupt' } });
  await interp.eval('var exit = once(worker, "exit")');
  expect(await codeOf(interp.inWorker('for (;;);', { cpuMs: 100 }))).toBe('ERR_LIMIT_CPU');
  expect(await interp.eval('exit')).toEqual([1]);
});

test('unread messages and open files have one limit over all threads', async () => {
  const dir = folder({ a: '' });
  const interp = await withWorker({
    limits: { messageBytes: 2e7 },
    policy: { fs: [{ dir, name: 'd', access: 'read' }] },
  });
  await interp.eval(`var { port1, port2 } = new MessageChannel(); worker.postMessage('0', [port2]); await once(worker, 'message');
    var flood = () => { for (let sent = 0; ; sent++) try { port1.postMessage(new ArrayBuffer(1.5e7)) } catch (error) { return [sent, error.code] } }`);
  expect(await interp.eval('flood()')).toEqual([4, 'ERR_LIMIT_MESSAGE']);
  const open = (count) => `Array.from({ length: ${count} }, () => require('fs').openSync('/$p_d/a')).length`;
  expect([await interp.inWorker(open(60)), await codeOf(interp.eval(open(5)))]).toEqual([60, 'EMFILE']);
  await interp.eval('worker.terminate()');
  expect(await interp.eval(open(5))).toBe(5);
});
