import { compileFunction } from 'node:vm';
import { decode } from '../../src/wire/decode.js';
import { encode } from '../../src/wire/encode.js';
import { Kind, RETURNED, type Encoded, type Message } from '../../src/wire/messages.js';
import { nodeSide } from '../../src/wire/node-side.js';

interface ToolModules {
  contexts: typeof import('./tools/contexts.js');
  parser: typeof import('./tools/parser.js');
  library: typeof import('./tools/library/index.js');
  natives: typeof import('./tools/natives.js');
  objects: typeof import('./tools/objects/index.js');
  'crypto-jobs': typeof import('./tools/crypto-jobs.js');
  'cjs-lexer': typeof import('./tools/cjs-lexer.js');
  tls: typeof import('./tools/tls/index.js');
  typescript: typeof import('./tools/typescript.js');
}

const limits = { messageBytes: Infinity, items: Infinity, depth: 1 };

/**
 * Loads the bundles in tools/ at first use. They run in the outer realm, so their text must not pass through the
 * guest's.
 */
export class Tools {
  readonly #loaded: Partial<ToolModules> = {};
  readonly #request: (frame: Encoded) => Message;
  readonly #builtin: (id: string) => unknown;
  /** Counts down, so as not to clash with the runtime's request ids, which are positive. */
  #lastId = 0;

  constructor(request: (frame: Encoded) => Message, builtin: (id: string) => unknown) {
    this.#request = request;
    this.#builtin = builtin;
  }

  load<Name extends keyof ToolModules>(name: Name): ToolModules[Name] {
    return (this.#loaded[name] ??= this.#fetch(name) as ToolModules[Name]);
  }

  /** Asks the supervisor for a text, by a way that the guest has no part in. */
  ask(request: 'bundle' | 'certificates', name: string): string | undefined {
    const options = { side: nodeSide, limits, root: name };
    const reply = this.#request(encode(Kind.request, (this.#lastId -= 2), request, [name], options));
    if (reply.name !== RETURNED)
      throw new Error(`could not load ${name} (${(decode(reply, options) as Error).message})`);
    return decode(reply, options) as string | undefined;
  }

  source(bundle: string): string {
    return this.ask('bundle', bundle)!;
  }

  #fetch(name: string): unknown {
    const module = { exports: {} };
    const body = compileFunction(this.source(`tools/${name}`), ['module', 'exports', 'require'], {
      filename: `safe-interp:${name}`,
    });
    body(module, module.exports, (id: string) => this.#builtin(id.replace(/^node:/, '')));
    return module.exports;
  }
}
