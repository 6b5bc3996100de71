// What Node's `module` is built on: the steps of `require`, one by one.
import { apply } from '../../../src/wire/intrinsics.js';
import { outer } from '../outer.js';
import type { CommonJsModule } from './commonjs.js';
import { requireEsModule } from './es-module.js';
import { loadStatic, makeRequire } from './loader.js';
import { compile, dirname, resolve, sourceOf, type ModuleFile } from './registry.js';

export { adopt, cache, disown, initialize, nodeModulePaths, parseJson, prototype } from './commonjs.js';
export { hooks, lookupPaths, requireFrom, requirePath, resolveFilename } from './loader.js';

/** The file that `readFile` last gave. Its text, if no loader changes it, is not code from a string. */
let lastRead: { file: ModuleFile; source: string } | undefined;

export function readFile(path: string): string {
  const file = resolve(path, path, 'require');
  lastRead = { file, source: sourceOf(file) };
  // A module that is taken out of the cache is read afresh.
  file.source = undefined;
  return lastRead.source;
}

/** What `module._compile` does. */
export function runText(module: CommonJsModule, source: string, path: string): unknown {
  const read = lastRead?.source === source && lastRead.file.path === path ? lastRead.file : undefined;
  lastRead = undefined;
  // The syntax is checked when it is compiled.
  if (!read) outer.checkDynamicCode('');
  const file: ModuleFile = read ?? { path, suffix: undefined, format: 'detect', source };
  file.source = source;
  compile(file);
  if (file.format === 'module') return void (module.exports = requireEsModule(file, loadStatic));
  const body = file.body!;
  file.body = file.source = undefined;
  const require = makeRequire(() => module.filename ?? path, module);
  return apply(body, module.exports, [module.exports, require, module, path, dirname(path)]);
}
