// A facade is a generated ES module through which a CommonJS, JSON or static one is imported.
import { SafeMap } from '../../../src/wire/intrinsics.js';
import { outer } from '../outer.js';
import { resolve, sourceOf, type ModuleFile } from './registry.js';

/** Gives a static package's exports. They have no source to scan for names, so the package is loaded for them. */
export type LoadStatic = (name: string) => unknown;

const { parse, stringify } = JSON;
const FACADE = 'safe-interp:facade:';
const facades = new SafeMap<string, ModuleFile>();

/** The names that Node's lexer finds, without running the module. */
function commonJsNames(file: ModuleFile, names: Set<string>, seen: Set<ModuleFile>): void {
  seen.add(file);
  const found = parse(outer.commonJsExports(sourceOf(file))) as { exports: string[]; reexports: string[] };
  for (const name of found.exports) names.add(name);
  for (const specifier of found.reexports) {
    try {
      const target = resolve(specifier, file.path, 'require');
      if (!seen.has(target) && (target.format === 'commonjs' || target.format === 'detect')) {
        commonJsNames(target, names, seen);
      }
    } catch {
      // The re-export may be in a branch that never runs.
    }
  }
}

/** The facade reads `import.meta`, whose hook loads the file. So the file runs in its place in the import order. */
export function compileFacade(file: ModuleFile, loadStatic: LoadStatic): number {
  const names = new Set<string>();
  if (file.format === 'static')
    for (const name of Object.keys(Object(loadStatic(file.path)) as object)) names.add(name);
  else if (file.format !== 'json') commonJsNames(file, names, new Set());
  const exportsDefault = file.format === 'static' && names.has('default');
  names.delete('default');
  let code = `const { exports, read } = import.meta; export default exports${exportsDefault ? '.default' : ''};`;
  [...names]
    .filter((name) => name.isWellFormed())
    .forEach((name, index) => {
      code += `const _${index} = read(${stringify(name)}); export { _${index} as ${stringify(name)} };`;
    });
  facades.set(FACADE + file.path, file);
  return outer.compileModule(code, FACADE + file.path, false);
}

/** Undefined if the module of this name is not a facade. */
export function fileBehindFacade(name: string): ModuleFile | undefined {
  return facades.get(name);
}

export function facadeMeta(exports: Record<string, unknown>): object {
  const read = (name: string): unknown => {
    try {
      return Object.hasOwn(exports, name) ? exports[name] : undefined;
    } catch {
      return undefined;
    }
  };
  return { exports, read };
}
