// Compiles the code that is not the guest's: our bundles, and Node's library. V8 trusts a code cache as it does machine
// code, so a cache is used only here, and only for the text that this realm itself got for the same key.
import { compileFunction, Script, type CompileFunctionOptions, type Context } from 'node:vm';
import type { CodeCache } from '../../src/wire/code-caches.js';
import type { Ask } from './ask.js';

type Body = (...args: unknown[]) => unknown;

const BUNDLE_PARAMETERS = ['exports', 'require', 'module'];

export class OwnCode {
  readonly #ask: Ask;
  /** For each key whose cache is still to be fetched, the number of its group. */
  #groups: Map<string, number> | undefined;
  readonly #fetched = new Map<string, CodeCache>();
  #made: [key: string, script: Script][] | undefined;

  constructor(ask: Ask) {
    this.#ask = ask;
  }

  /** Without a context, the function is of the outer realm. */
  bundle(name: string, parsingContext: Context | undefined): Body {
    const [, cachedData, source = this.#ask('bundle', name)] = this.#take(name) ?? [];
    return this.#compile(name, source, BUNDLE_PARAMETERS, {
      filename: `safe-interp:${name}`,
      parsingContext,
      cachedData,
    });
  }

  nodeModule(id: string, parameters: string[], source: string, parsingContext: Context): Body {
    const key = `node:${id} ${parameters.join()}`;
    const cachedData = this.#take(key)?.[1];
    return this.#compile(key, source, parameters, { filename: `node:${id}`, parsingContext, cachedData });
  }

  /** Gives the caches of all that was compiled since the last call. None are made before the first. */
  takeCaches(): CodeCache[] {
    return (this.#made ??= []).splice(0).map(([key, script]) => [key, script.createCachedData()]);
  }

  #compile(key: string, source: string, parameters: string[], options: CompileFunctionOptions): Body {
    const { filename, cachedData, parsingContext } = options;
    if (!cachedData && !this.#made) return compileFunction(source, parameters, options) as Body;
    // Only a script's cache can be made after it has run, and so hold the functions that were called.
    const head = `(function (${parameters.join()}) {`;
    const script = new Script(`${head}${source}\n})`, { filename, cachedData, columnOffset: -head.length });
    this.#made?.push([key, script]);
    return (parsingContext ? script.runInContext(parsingContext) : script.runInThisContext()) as Body;
  }

  #take(key: string): CodeCache | undefined {
    this.#groups ??= new Map(
      this.#ask('cacheKeys').flatMap((keys, group) => keys.map((each): [string, number] => [each, group])),
    );
    const group = this.#groups.get(key);
    for (const cache of group === undefined ? [] : this.#ask('codeCaches', group)[1]) {
      this.#fetched.set(cache[0], cache);
      this.#groups.delete(cache[0]);
    }
    const cache = this.#fetched.get(key);
    this.#fetched.delete(key);
    return cache;
  }
}
