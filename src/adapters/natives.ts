// The calls of a bundler's native code that are made for a plugin. Each turns text into text.
import { resolve } from 'node:path';
import { isRecord } from '../common/is-record.js';
import type { Callable, Loose } from '../common/plugin-protocol.js';
import { compiler, loadedByHost } from './compiler.js';
import type { Gate } from './gate/gate.js';
import type { Values } from './values.js';

/** The sandbox of the plugin that asks. */
interface Caller {
  gate: Gate;
  values: Values;
  cwd: string;
  esbuild: object | undefined;
  unsupported(problem: string, fix?: string): Error;
}

const words = (text: string): Set<string> => new Set(text.split(' '));

const SYNCHRONOUS = {
  Rollup: words('parse xxhashBase64Url xxhashBase36 xxhashBase16'),
  Rolldown: words(
    'parseSync minifySync enhancedTransformSync isolatedDeclarationSync collapseSourcemaps resolveTsconfig',
  ),
  esbuild: words('version transformSync formatMessagesSync analyzeMetafileSync'),
};
const ASYNCHRONOUS = {
  Rollup: words('parseAsync'),
  Rolldown: words('parse minify enhancedTransform isolatedDeclaration refreshWrapper'),
  esbuild: words('transform formatMessages analyzeMetafile'),
};
type Bundler = keyof typeof SYNCHRONOUS;

/** The stand-ins, as static packages. Only the Linux x64 names are needed, as every guest reports that platform. */
export function nativeStubs(global: string): Record<string, string> {
  const of = (bundler: Bundler): string => `globalThis[Symbol.for('${global}')]('${bundler}')`;
  const esbuildNames = [...SYNCHRONOUS.esbuild, ...ASYNCHRONOUS.esbuild, 'build', 'buildSync', 'context', 'stop'];
  return {
    '@rollup/rollup-linux-x64-gnu': `module.exports = ${of('Rollup')}`,
    '@rolldown/binding-linux-x64-gnu': `module.exports = ${of('Rolldown')}`,
    '@rolldown/binding-linux-x64-gnu/package.json': 'exports.version = ""',
    esbuild: `const all = ${of('esbuild')};${esbuildNames.map((name) => `exports.${name} = all.${name};`).join('')}`,
  };
}

/** These look for a tsconfig.json, from the file upward or where their options say. */
function admitTsconfig({ gate, cwd }: Caller, name: string, args: unknown[]): void {
  const options = name === 'resolveTsconfig' ? {} : ((args[2] ??= {}) as Loose);
  const cache = args[name === 'resolveTsconfig' ? 1 : 3];
  options.cwd ??= cwd;
  for (const path of [args[0], options.cwd, options.tsconfig, isRecord(cache) && cache.path])
    if (typeof path === 'string' && !path.includes('\0'))
      gate.admitPath(resolve(options.cwd as string, path), `the file given to ${name}`);
}

export function callNative(sandbox: Caller, bundler: Bundler, name: string, given: unknown[] = []): unknown {
  const { values } = sandbox;
  const isKnown = Object.hasOwn(SYNCHRONOUS, bundler);
  const isSync = isKnown && SYNCHRONOUS[bundler].has(name);
  const what = `${String(bundler).slice(0, 20)}'s ${String(name).slice(0, 80)}`;
  if (!isSync && !(isKnown && ASYNCHRONOUS[bundler].has(name)))
    throw sandbox.unsupported(`${what} is native code, which cannot run in a safe interpreter`);
  const module = loadedByHost(bundler);
  const esbuild = (sandbox.esbuild ?? module?.exports) as Record<string, Callable> | undefined;
  if (bundler === 'esbuild' ? !esbuild : !module) {
    if (name === 'version') return undefined;
    const fix = `import "${bundler.toLowerCase()}" in the build's configuration`;
    throw sandbox.unsupported(`${what} is native code, and is only run if the build has loaded it`, fix);
  }
  if (bundler === 'esbuild') {
    // esbuild works in a process of its own. These calls read no file, so the plugin's paths can stay as they are.
    if (name === 'version') return esbuild!.version;
    return esbuild![name](
      given[0],
      name.startsWith('transform') ? { ...(given[1] as Loose), logLevel: 'silent' } : given[1],
    );
  }
  if (!/^(enhancedTransform|resolveTsconfig|refreshWrapper)/.test(name))
    return compiler.run(module!.filename, name, given, isSync);
  const args = values.toHost(given);
  if (name !== 'refreshWrapper') admitTsconfig(sandbox, name, args);
  const admitted = (result: unknown): unknown => {
    for (const file of ((result as Loose | null)?.tsconfigFilePaths ?? []) as string[])
      sandbox.gate.admitPath(file, 'the configuration file');
    return values.toGuest(result);
  };
  const result = compiler.run(module!.filename, name, args, isSync);
  return isSync ? admitted(result) : (result as Promise<unknown>).then(admitted);
}
