import { builtinModules } from 'node:module';
import { userInfo } from 'node:os';
import { compileFunction, createContext, runInContext } from 'node:vm';
import { buildSync } from 'esbuild';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { inspectNode, safeFlags } from '../../../src/system/node-binary.ts';
import { folder, ROOT, start } from '../../support/index.js';

/** Runs in the guest. Follows every property, getter and prototype, and gives the foreign objects and the strings. */
function walk(roots, ownRoots = [Object.prototype]) {
  const seen = new Map();
  const strings = new Set();
  const foreign = [];
  const queue = Object.entries(roots);
  for (const [path, value] of queue) {
    if (typeof value === 'string') strings.add(value);
    if (Object(value) !== value || seen.has(value)) continue;
    seen.set(value, path);
    const prototype = Object.getPrototypeOf(value);
    // Every chain of another realm ends in that realm's Object.prototype.
    if (prototype === null && !ownRoots.includes(value) && Object.hasOwn(value, 'isPrototypeOf')) foreign.push(path);
    if (value instanceof Promise)
      try {
        value.catch(() => {});
      } catch {
        /* Promise.prototype's heirs are no promises. */
      }
    queue.push([`${path}.__proto__`, prototype]);
    for (const key of Reflect.ownKeys(value)) {
      const { get, set, value: field } = Object.getOwnPropertyDescriptor(value, key) ?? {};
      const name = `${path}.${String(key)}`;
      queue.push([name, field], [`${name} getter`, get], [`${name} setter`, set]);
      try {
        if (get && seen.size < 1e5) queue.push([name, get.call(value)]);
      } catch (error) {
        queue.push([`${name} error`, error]);
      }
    }
  }
  return { foreign: foreign.slice(0, 5), strings: [...strings].join('\n'), count: seen.size };
}

/** Runs in the guest. Tries `act` at every depth from the stack's limit upward, and gives all that came of it. */
function atStackLimit(act) {
  const found = [];
  let left = 1500;
  (function descend() {
    try {
      descend();
    } catch {
      // The limit.
    }
    if (left-- <= 0) return;
    try {
      found[found.length] = act();
    } catch (error) {
      found[found.length] = error;
    }
  })();
  return found;
}

test('the walk finds an outer object in a plain vm context', () => {
  const context = createContext({ outer: () => {} });
  const find = (code) => runInContext(`(${walk})(${code}).foreign`, context);
  expect(find('{ outer }')).not.toHaveLength(0);
  expect(find('{ own: [new Map(), Math] }')).toHaveLength(0);
});

test("a guest's ArrayBuffer has the members that this Node's has", async () => {
  const members = 'Object.getOwnPropertyNames(ArrayBuffer.prototype)';
  expect(await (await start()).eval(members)).toEqual(runInContext(members, createContext()));
});

test('nothing that a guest can reach is an outer object, a real path or a variable of the host', async () => {
  process.env.HOST_ONLY_VARIABLE = 'host-only-value';
  const dir = folder({
    'meta.mjs':
      'export const meta = import.meta; export const readMeta = () => import.meta; export default new Error()',
    'common.cjs': 'module.exports = { module, require, args: arguments, self: this, caller: arguments.callee.caller }',
    'broken.mjs': 'export {',
    'broken.ts': 'let a: = 1',
    'unlinked.mjs': 'import { absent } from "./meta.mjs"',
    'throws.mjs': 'await 0; throw new Error()',
  });
  const fail = () => {
    throw new Error('from the host', { cause: new Error('cause') });
  };
  const interp = await start({
    accessPath: [dir],
    permit: ['interp'],
    aliases: { same: (value) => value, later: async () => ({}), fail },
  });
  const { foreign, strings, count } = await interp.eval(`
    const atStackLimit = ${atStackLimit};
    const settled = (promise) => Promise.resolve(promise).catch((error) => error);
    const caught = (act) => { try { return act() } catch (error) { return error } };
    const imports = ['absent', './meta.mjs', './common.cjs', './broken.mjs', './broken.ts', './unlinked.mjs', './throws.mjs', 'data:,1'].map((name) => import(name));
    imports.push(Promise.resolve('import("fs")').then(eval), Function('return import("absent")')(), import(Symbol()), import('fs', { with: { type: 1 } }));
    const streaming = [WebAssembly.compileStreaming(1), WebAssembly.instantiateStreaming({}), WebAssembly.compile(1)];
    const promises = [...imports, ...streaming, later(), fetch('http://localhost:1/')];
    const outcomes = await Promise.all(promises.map(settled));

    Error.prepareStackTrace = (error, sites) => [sites, sites.map((site) => [site.getThis(), site.getFunction(), site.getFileName(), String(site)])];
    const sites = [new Error().stack, caught(fail).stack, await new Promise((resolve) => setTimeout(() => resolve(new Error().stack)))];
    delete Error.prepareStackTrace;

    const hooked = [];
    console.log({ [Symbol.for('nodejs.util.inspect.custom')](...args) { hooked.push(this, args); return '' } });
    same(new Proxy({ a: 1 }, new Proxy({}, { get: (_, trap) => (...args) => (hooked.push(args), Reflect[trap](...args)) })));
    function sloppy() { hooked.push(this, sloppy.caller, arguments) }
    await new Promise((resolve) => { setTimeout(sloppy); setTimeout(resolve, 2) });

    const errors = [fail, () => source('/etc/passwd'), () => new URL('no'), () => new TextDecoder('no'), () => require('path').format(1),
      () => require('zlib').gunzipSync('no'), () => require('crypto').createHash('no'), () => Buffer.from('a', 'no'), () => structuredClone(fail),
      () => Object.assign(new Error(), { name: Symbol() }).stack, () => require('./common.cjs'), () => require('./meta.mjs')].map(caught);

    const pending = Array.from({ length: 1501 }, () => new Error());
    const overflows = [() => same({}), () => import('absent'), () => pending.pop().stack, () => Promise.reject(1), () => new URL('a:b'), () => source('$p(:0:)/meta.mjs'), outcomes[1].readMeta].flatMap(atStackLimit);
    const overflowOutcomes = await Promise.all(overflows.map(settled));

    const statics = ${JSON.stringify(builtinModules)}.map((name) => require(name));
    (${walk})({ globalThis, promises, outcomes, sites, hooked, errors, overflows, overflowOutcomes, statics })`);
  expect(foreign).toEqual([]);
  expect(count).toBeGreaterThan(5000);
  for (const secret of [dir, ROOT, process.execPath, 'host-only-value', userInfo().homedir])
    expect(strings).not.toContain(secret);
  expect(await interp.eval('same("still working")')).toBe('still working');
});

/** Runs in each realm. Gives what proxies were handed while Node handled a rejection, and the results of other doors. */
function tryDoors(atStackLimit) {
  const found = [];
  const spy = new Proxy(function () {}, { apply: (...args) => void found.push(args) });
  let reject;
  Object.setPrototypeOf(new Promise((_resolve, fail) => (reject = fail)), new Proxy({}, { get: spy }));
  reject();
  Error.prepareStackTrace = (error, sites) => {
    found.push(sites);
    Object.defineProperty(error, 'stack', { set: spy, configurable: true });
    return '';
  };
  const caught = (act) => {
    try {
      return act();
    } catch (error) {
      return error;
    }
  };
  const promises = [
    import('absent'),
    Promise.resolve('import("absent")').then(eval),
    WebAssembly.compileStreaming(1),
    WebAssembly.instantiateStreaming({}),
  ];
  const overflows = [() => import('absent'), () => Function(''), () => Date.now()].flatMap(atStackLimit);
  const outcomes = Promise.all(
    [...promises, ...overflows].map((value) => Promise.resolve(value).catch((error) => error)),
  );
  found.push(
    globalThis,
    promises,
    console.context?.('a'),
    console.createTask?.('a'),
    caught(() => eval('import.meta')),
  );
  return { found, outcomes, caught, root: Object.prototype };
}

test("in a plain vm context, Node's handling of a syntax error gives a proxy an outer array", () => {
  const context = createContext();
  const spy = 'new Proxy(function () {}, { apply: (_target, _self, args) => void (globalThis.found = args) })';
  runInContext(
    `Error.prepareStackTrace = (error) => (Object.defineProperty(error, 'stack', { set: ${spy} }), '')`,
    context,
  );
  expect(() => compileFunction('a b', [], { parsingContext: context })).toThrow();
  expect(context.found).toBeInstanceOf(Array);
});

test('no outer object enters a context of vm, or leaves through vm', async () => {
  const interp = await start({ accessPath: [folder({ 'broken.cjs': 'a b' })] });
  const { foreign, strings, count, spied } = await interp.eval(`
    const vm = require('vm'), atStackLimit = ${atStackLimit}, trapped = [];
    const doors = ${JSON.stringify(`(${tryDoors})(${atStackLimit})`.replaceAll('__vite_ssr_dynamic_import__', 'import'))};
    process.on('unhandledRejection', (...args) => trapped.push(args[0]));
    const watched = new Proxy({}, new Proxy({}, { get: (_, trap) => trap === 'get' ? undefined : (...args) => (trapped.push(args), Reflect[trap](...args)) }));
    const contexts = [{}, watched, vm.constants.DONT_CONTEXTIFY].map((box) => vm.createContext(box));
    const results = [];
    for (const context of [...contexts, undefined]) {
      const run = (code, options) => context ? vm.runInContext(code, context, options) : vm.runInThisContext(code, options);
      const result = run(doors);
      const acts = [() => run('a b'), () => run('for (;;);', { timeout: 1 }), () => run('throw new Error()'), () => run('(function f() { f() })()'),
        () => vm.compileFunction('a b', [], { parsingContext: context }), () => vm.compileFunction('('.repeat(1e5), [], { parsingContext: context }),
        () => run('var a = 1; Object.defineProperty(this, "b", { value: 1 }); Object.keys(this); delete a'), () => require('./broken.cjs'), () => new vm.Script('1')];
      results.push(result.root, result.found, await result.outcomes, acts.map(result.caught), atStackLimit(() => run('1', { displayErrors: false })));
    }
    const roots = results.filter((_, index) => index % 5 === 0);
    ({ ...(${walk})({ results, trapped }, roots), spied: results[1].length })`);
  expect(foreign).toEqual([]);
  expect([count > 5000, spied > 6]).toEqual([true, true]);
  for (const secret of [ROOT, process.execPath]) expect(strings).not.toContain(secret);
});

test("the outer realm has no code from strings and, once locked, none of Node's modules", async () => {
  const node = await inspectNode(process.execPath);
  const { text } = buildSync({
    entryPoints: [`${ROOT}/worker/outer/internals.ts`],
    bundle: true,
    write: false,
    globalName: 'internals',
  }).outputFiles[0];
  const { stdout } = await execa(node.path, [
    ...safeFlags(node),
    '-e',
    `${text}
    const [kept, { log }] = [require, console];
    const works = (act) => { try { return !!act() } catch { return false } };
    const attempts = () => [() => kept('internal/test/binding'), () => kept('net'), () => process.getBuiltinModule('os'), () => globalThis.require, () => Function('')].map(works);
    const before = attempts();
    internals.takeInternals(kept);
    log(JSON.stringify([before, attempts()]));`,
  ]);
  expect(JSON.parse(stdout)).toEqual([[true, true, true, true, false], Array(5).fill(false)]);
});
