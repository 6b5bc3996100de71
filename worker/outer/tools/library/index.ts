// The computing behind the bindings of Node's library. A guest can reach each of these with any primitives and bytes,
// so they call Node's public functions, or a binding with arguments that are checked here.
import { ADDRESSES } from './addresses.js';
import { BYTES } from './bytes.js';
import { HTTP_PARSER } from './http-parser.js';
import { text, type Table, type Tools } from './table.js';
import { TEXT } from './text.js';
import { URLS } from './urls.js';
import { ZLIB } from './zlib.js';

const numbersOf = (object: object): object =>
  Object.fromEntries(Object.entries(object).filter(([, value]) => typeof value === 'number'));

const FACTS: Table = {
  versions: ({ builtin }) => builtin('process').versions,
  typeTests: ({ binding }) => Object.keys(binding('types')),
  encodings: ({ binding }) => binding('string_decoder').encodings,
  constants({ binding }, group: string) {
    const all = ['os', 'fs', 'zlib', 'crypto', 'trace', 'internal'].includes(group) && binding('constants')[group];
    return JSON.stringify(all, (_key, value: unknown) => (value === Infinity ? 'Infinity' : value));
  },
  numbers: ({ binding }, name: string) => ['uv', 'buffer', 'string_decoder'].includes(name) && numbersOf(binding(name)),
  /** V8 hides these from reflection. The others guard the loading of modules, so a guest gets plain symbols for them. */
  privateSymbol: ({ binding }, name: string) =>
    /^(untransferable_object|transfer_mode)_private_symbol$/.test(text(name))
      ? Reflect.get(binding('util').privateSymbols, name)
      : undefined,
  systemErrors: ({ builtin }) => [...builtin('util').getSystemErrorMap()],
  parseEnv: ({ builtin }, text: string) => builtin('util').parseEnv(text),
};

const ALL: Table = { ...FACTS, ...ADDRESSES, ...BYTES, ...HTTP_PARSER, ...TEXT, ...URLS, ...ZLIB };

export function callLibrary(name: string, args: unknown[], tools: Tools): unknown {
  if (!Object.hasOwn(ALL, name)) throw new TypeError('not a part of the library');
  return ALL[name](tools, ...(args as never[]));
}
