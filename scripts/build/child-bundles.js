import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { basename, relative, resolve } from 'node:path';
import { bundle, externals, virtual } from './bundle.js';

/** Captured before any guest runs, as a guest may replace or shadow them. */
const INTRINSICS = `Array, ArrayBuffer, Atomics, BigInt, DataView, Date, Error, EvalError, FinalizationRegistry, JSON, Map, Math,
  Number, Object, Promise, Proxy, RangeError, ReferenceError, Reflect, RegExp, Set, String, Symbol, SyntaxError, TypeError,
  URIError, Uint8Array, Uint16Array, WeakMap, WeakRef`;

const asFunction = (parameters, prologue, code, result) =>
  `(function (${parameters}) {'use strict';${prologue}const module = {};\n${code}\nreturn ${result};})`;

async function workers() {
  const runtime = await bundle('worker/runtime/main.ts', { platform: 'neutral', minify: true });
  const captured = `const { ${INTRINSICS} } = globalThis;`;
  const guestSource = asFunction('outerBridge, outerNode', captured, runtime, 'module.exports.runtime');
  const plugins = [virtual({ 'safe-interp:guest': `export const guestSource = ${JSON.stringify(guestSource)};` })];
  const worker = async (name) =>
    asFunction(
      'require, script, cache',
      '',
      await bundle(`worker/${name}.ts`, { platform: 'node', minify: true, plugins }),
      'module.exports.main(require, script, cache)',
    );
  return { 'worker/safe': await worker('safe'), 'worker/trusted': await worker('trusted') };
}

/** Statics reach one another and the runtime through the `require` that the runtime gives them. */
const betweenStatics = externals(({ path, importer, resolveDir }) => {
  const target = relative('worker', resolve(resolveDir, path)).replaceAll('\\', '/');
  if (path.startsWith('.') && target === 'runtime/api.js') return 'runtime';
  if (path.startsWith('.') && /^statics\/globals\/[^/]+$/.test(target))
    return target.slice('statics/'.length, -'.js'.length);
  if (path === 'abort-controller') return 'globals/events';
  // With a slash, a static names the npm package that it is built on; in a library, that still means ours.
  const name = importer.includes('node_modules') ? path.replace(/\/$/, '') : path;
  return isBuiltin(name) ? name : undefined;
});

async function folder(dir, options) {
  const names = readdirSync(`worker/${dir}`).map((file) => file.slice(0, -'.ts'.length));
  const prefix = basename(dir);
  return Object.fromEntries(
    await Promise.all(
      names.map(async (name) => [`${prefix}/${name}`, await bundle(`worker/${dir}/${name}.ts`, options)]),
    ),
  );
}

/** The text of everything that runs in a child, by the name that it is asked for. */
export async function assetBundles() {
  const facts = JSON.parse(readFileSync('worker/statics/support/node-facts.json', 'utf8'));
  const named = Object.entries(facts).map(([name, value]) => `export const ${name} = ${JSON.stringify(value)};`);
  const statics = {
    platform: 'browser',
    // Names of classes and functions show in a guest's output.
    minify: true,
    keepNames: true,
    banner: { js: `'use strict';` },
    inject: ['worker/statics/support/inject.ts'],
    plugins: [betweenStatics, virtual({ 'safe-interp:node-facts': named.join('\n') })],
  };
  const groups = await Promise.all([
    workers(),
    folder('outer/tools', { platform: 'node', minify: true }),
    folder('statics/node', statics),
    folder('statics/globals', statics),
  ]);
  return Object.assign({}, ...groups);
}
