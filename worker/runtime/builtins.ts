// What the runtime needs from worker/builtins, which it never imports. worker/realm.ts supplies it.
import type { CacheGroup } from '../../src/wire/code-caches.js';
import type { StaticPackage } from '../../src/wire/requests.js';
import type { StandardCodec } from '../../src/wire/side.js';

/** Each key lists globals, separated by spaces. Its function makes one of them when it is first read. */
export type LazyGlobals = Record<string, (name: string) => unknown>;

export interface Place {
  file: string;
  line: number;
  column: number;
}

/** Maps a place in generated code to the place in its source. */
export type Mapper = (place: Place) => Place;

export interface DataModule {
  path: string;
  format: 'module' | 'json';
  source: string;
}

/** What a worker needs of the runtime to run its entry. */
export interface ThreadRuntime {
  /** With `argv`, as the main program. Gives a promise if the module awaits. */
  importModule(specifier: string, argv: string[] | undefined): unknown;
  runProgram(code: string, filename: string): unknown;
  idle(): Promise<void>;
}

export interface Builtins {
  /** Node's and the web's, for a safe interpreter. A trusted one has the real ones. */
  standardGlobals: LazyGlobals;
  /** For every interpreter, bare ones too. */
  interpGlobals: LazyGlobals;
  safeBaseGlobals: LazyGlobals;

  /** A global, or an export of one of Node's modules, whatever the guest has since put in its place. */
  builtinClass(module: string, name: string): unknown;
  standardCodec(): StandardCodec;
  bufferClass(): typeof Buffer;
  /** Undefined until `buffer` is loaded: no value can be a Buffer before that. */
  loadedBufferClass(): typeof Buffer | undefined;
  /** Node's ERR_INVALID_ARG_TYPE. */
  invalidType(name: string, type: string, value: unknown): Error;
  /** `util.format`. */
  format(args: unknown[]): string;
  /** Calls one of the rarer methods of `console`, such as `table`. */
  callConsole(method: string, args: unknown[]): void;
  /** Makes `Date`, `Math.random` and `WebAssembly` obey the operator mask. */
  installMaskGuards(): void;
  /** Null if the file has no source map. */
  mapperFor(file: string, source: string, map: string | undefined): Mapper | null;
  readDataUrl(url: string): DataModule;
  addMissingExports(module: string, exports: object | undefined): object;
  /** Initializes the WebAssembly file or static package of a `load`, and gives its exports. */
  openLibrary(name: string, library: Uint8Array | StaticPackage): unknown;
  runThread(threadId: number, controlPort: number, runtime: ThreadRuntime): void;
  warmUp(group: CacheGroup): void;
}

export let builtins: Builtins;

export function setBuiltins(supplied: Builtins): void {
  builtins = supplied;
}
