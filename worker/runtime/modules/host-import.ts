import { fullNode } from '../outer.js';
import { settings } from '../settings.js';
import { cache } from './commonjs.js';
import { evaluateEsModule } from './es-module.js';
import { loadStatic, requireFile } from './loader.js';
import { compile, resolve } from './registry.js';

type Wrap = (self: object, extra?: object) => unknown;

/** The host gets every export of a CommonJS module by name, not only those that a lexer can find. */
export function importForHost(specifier: string, argv: string[] | undefined, wrap: Wrap): unknown {
  const fromCommonJs = (exports: unknown): unknown =>
    wrap(Object(exports) === exports ? (exports as object) : {}, { default: exports });
  if (fullNode) {
    if (argv) process.argv.splice(1, Infinity, specifier, ...argv);
    return fullNode.importModule(specifier).then((namespace) => wrap(namespace));
  }
  const file = resolve(specifier, undefined, argv ? 'main' : 'import');
  if (argv) {
    settings.main = file.path;
    settings.argv.splice(1, Infinity, file.path, ...argv);
  }
  if (!cache[file.path]) compile(file);
  if (file.format !== 'module') return fromCommonJs(requireFile(file));
  const namespace = evaluateEsModule(file, loadStatic);
  return namespace instanceof Promise ? namespace.then((loaded: object) => wrap(loaded)) : wrap(namespace);
}
