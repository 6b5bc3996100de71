import type { StaticPackage } from '../../../src/wire/requests.js';
import {
  ask,
  askBlocking,
  codedError,
  evaluateSource,
  expectType,
  loadStatic,
  openPackage,
  requireAbility,
} from '../../runtime/api.js';

/** The loaded libraries by prefix, so that each one's init function runs once in an interpreter. */
const libraries = new Map<string, { bytes: Uint8Array; exports: object }[]>();

const isSame = (first: Uint8Array, second: Uint8Array): boolean =>
  first.length === second.length && first.every((byte, index) => byte === second[index]);

function openWasm(prefix: string, bytes: Uint8Array): object {
  requireAbility('wasm');
  const known = libraries.get(prefix)?.find((library) => isSame(library.bytes, bytes));
  if (known) return known.exports;
  const entry = `${prefix}_SafeInit`;
  const module = new WebAssembly.Module(bytes);
  // Before instantiating, which would run its start function.
  if (!WebAssembly.Module.exports(module).some(({ name, kind }) => name === entry && kind === 'function')) {
    throw codedError('ERR_NO_SAFE_INIT', `can't use package in a safe interpreter: no ${entry} procedure`);
  }
  const { exports } = new WebAssembly.Instance(module, {});
  const status = (exports[entry] as () => unknown)();
  if (status) throw codedError('ERR_SAFE_INIT', `${entry} failed with status ${status as number}`);
  libraries.set(prefix, [...(libraries.get(prefix) ?? []), { bytes, exports }]);
  return exports;
}

export function openLibrary(name: string, library: Uint8Array | StaticPackage): unknown {
  return library instanceof Uint8Array
    ? openWasm(name, library)
    : openPackage(name, library, (source) => evaluateSource(source, name, 'detect', false));
}

/** As Tcl guesses it: `libfoo1.2.wasm` gives `Foo`. */
function guessPrefix(path: string): string {
  const word = /^(?:lib(?=[a-z_]))?([a-z_]*)/i.exec(path.slice(path.lastIndexOf('/') + 1))![1];
  return word.slice(0, 1).toUpperCase() + word.slice(1).toLowerCase();
}

export function load(path: string, prefix?: string, child: string | string[] = []): unknown {
  if (expectType(path, 'string', 'fileName') === '' && !prefix)
    throw new TypeError('load needs a file name or the name of a static package');
  const into = child === '' ? [] : [child].flat();
  const found = askBlocking<{ name: string; library: Uint8Array | StaticPackage } | undefined>(
    'load',
    path,
    prefix || guessPrefix(path),
    into,
  );
  if (!found) return undefined;
  if (!path) return loadStatic(found.name);
  try {
    return openLibrary(found.name, found.library);
  } catch (error) {
    ask('reportFailure', path, String((error as Error).message).slice(0, 200));
    throw error;
  }
}
