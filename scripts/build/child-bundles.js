import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { resolve } from 'node:path';
import { bundle, externals, virtual } from './bundle.js';

/** Captured before any guest runs, as a guest may replace or shadow them. */
const INTRINSICS = `Array, ArrayBuffer, Atomics, BigInt, DataView, Date, Error, EvalError, FinalizationRegistry, JSON, Map, Math,
  Number, Object, Promise, Proxy, RangeError, ReferenceError, Reflect, RegExp, Set, String, Symbol, SyntaxError, TypeError,
  URIError, Uint8Array, Uint16Array, WeakMap, WeakRef`;

const asFunction = (parameters, prologue, code, result) =>
  `(function (${parameters}) {'use strict';${prologue}const module = {};\n${code}\nreturn ${result};})`;

async function workers() {
  const runtime = await bundle('worker/realm.ts', { platform: 'neutral', minify: true });
  const captured = `const { ${INTRINSICS} } = globalThis;`;
  const realmSource = asFunction('outerBridge, outerNode', captured, runtime, 'module.exports.runtime');
  const plugins = [virtual({ 'safe-interp:realm': `export const realmSource = ${JSON.stringify(realmSource)};` })];
  const worker = async (name) =>
    asFunction(
      'require, script, cache',
      '',
      await bundle(`worker/${name}.ts`, { platform: 'node', minify: true, plugins }),
      'module.exports.main(require, script, cache)',
    );
  return { 'worker/safe': await worker('safe'), 'worker/trusted': await worker('trusted') };
}

/** The entry file of each bundle in `root`/`group`, by its name: `x.ts`, `x/index.ts` and `x/y.lazy.ts` are entries. */
function entriesOf(root, group) {
  return readdirSync(`${root}/${group}`, { recursive: true }).flatMap((file) => {
    const match = /^([\w-]+)(?:\/index|(\/[\w-]+)\.lazy)?\.ts$/.exec(file.replaceAll('\\', '/'));
    return match ? [[`${group}/${match[1]}${match[2] ?? ''}`, resolve(root, group, file)]] : [];
  });
}

/** Leaves a built-in's imports of the runtime and of other built-ins to worker/runtime/builtin-loader.ts. */
function betweenBuiltins(entries) {
  const ids = new Map(entries.map(([name, file]) => [file, `bundle:${name}`]));
  ids.set(resolve('worker/runtime/api.ts'), 'runtime');
  return externals(({ path, resolveDir }) => {
    if (path.startsWith('.')) return ids.get(resolve(resolveDir, path.replace(/\.js$/, '.ts')));
    return isBuiltin(path) ? path : undefined;
  });
}

async function bundleEach(entries, options) {
  const bundles = entries.map(async ([name, file]) => [name, await bundle(file, options)]);
  return Object.fromEntries(await Promise.all(bundles));
}

/** The adapters' code for a guest. Each is a script whose value is its `start` function. */
async function adapters() {
  const entries = { rollup: 'rollup/index', esbuild: 'esbuild/index', bullmq: 'bullmq', compiler: 'compiler' };
  const named = Object.entries(entries).map(async ([name, file]) => {
    const code = await bundle(`worker/adapters/${file}.ts`, { platform: 'node', minify: true, keepNames: true });
    return [`adapters/${name}`, `${asFunction('', '', code, 'module.exports.start')}()`];
  });
  return Object.fromEntries(await Promise.all(named));
}

/** The text of everything that runs in a child, by the name that it is asked for. */
export async function assetBundles() {
  const facts = JSON.parse(readFileSync('worker/builtins/node-facts.json', 'utf8'));
  const named = Object.entries(facts).map(([name, value]) => `export const ${name} = ${JSON.stringify(value)};`);
  const builtins = ['node', 'web', 'safe-base', 'internal'].flatMap((group) => entriesOf('worker/builtins', group));
  const builtinOptions = {
    platform: 'browser',
    // Names of classes and functions show in a guest's output.
    minify: true,
    keepNames: true,
    banner: { js: `'use strict';` },
    inject: ['worker/builtins/injected-process.ts'],
    plugins: [betweenBuiltins(builtins), virtual({ 'safe-interp:node-facts': named.join('\n') })],
  };
  const groups = await Promise.all([
    workers(),
    adapters(),
    bundleEach(entriesOf('worker/outer', 'tools'), { platform: 'node', minify: true }),
    bundleEach(
      ['relay', 'preload'].map((name) => [`program/${name}`, `worker/program/${name}.ts`]),
      { platform: 'node', target: 'node16', minify: true },
    ),
    bundleEach(builtins, builtinOptions),
  ]);
  return Object.assign({}, ...groups);
}
