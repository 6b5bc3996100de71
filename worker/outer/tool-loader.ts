import type { Ask } from './ask.js';
import type { OwnCode } from './own-code.js';

interface ToolModules {
  contexts: typeof import('./tools/contexts.js');
  parser: typeof import('./tools/parser.js');
  library: typeof import('./tools/library/index.js');
  natives: typeof import('./tools/natives.js');
  objects: typeof import('./tools/objects/index.js');
  'crypto-jobs': typeof import('./tools/crypto-jobs.js');
  'cjs-lexer': typeof import('./tools/cjs-lexer.js');
  'shared-memory': typeof import('./tools/shared-memory/index.js');
  tls: typeof import('./tools/tls/index.js');
  typescript: typeof import('./tools/typescript.js');
}

/**
 * Loads the bundles in tools/ at first use. They run in the outer realm, so their text must not pass through the
 * guest's.
 */
export class Tools {
  readonly #loaded: Partial<ToolModules> = {};
  readonly #ask: Ask;
  readonly #code: OwnCode;
  readonly #builtin: (id: string) => unknown;

  constructor(ask: Ask, code: OwnCode, builtin: (id: string) => unknown) {
    this.#ask = ask;
    this.#code = code;
    this.#builtin = builtin;
  }

  load<Name extends keyof ToolModules>(name: Name): ToolModules[Name] {
    return (this.#loaded[name] ??= this.#fetch(name) as ToolModules[Name]);
  }

  source(bundle: string): string {
    return this.#ask('bundle', bundle);
  }

  #fetch(name: string): unknown {
    const module = { exports: {} };
    const body = this.#code.bundle(`tools/${name}`, undefined);
    body(module.exports, (id: string) => this.#builtin(id.replace(/^node:/, '')), module);
    return module.exports;
  }
}
