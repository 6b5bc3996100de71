// Tells the built-in classes whose state is hidden. A copy of their own properties would be `{}`.
import { getOwnPropertyDescriptor, getPrototypeOf, hasOwn } from './intrinsics.js';

/** These cross as themselves: standard-values.ts takes them apart and rebuilds them. */
export const STANDARD_TYPES = [
  ...['URL', 'URLSearchParams', 'Headers', 'Blob', 'File', 'FormData', 'Request', 'Response', 'AbortSignal'],
  ...['ReadableStream', 'WritableStream', 'TransformStream', 'Readable', 'Writable', 'Duplex'],
] as const;
export type StandardType = (typeof STANDARD_TYPES)[number];

const BY_MODULE = {
  '': `${STANDARD_TYPES.slice(0, -3).join(' ')} AbortController TextEncoder TextDecoder CryptoKey MessagePort MessageChannel
    BroadcastChannel WebSocket CompressionStream DecompressionStream TextEncoderStream TextDecoderStream Event EventTarget
    CustomEvent`,
  crypto: `Hash Hmac KeyObject Cipher Cipheriv Decipher Decipheriv Sign Verify ECDH DiffieHellman DiffieHellmanGroup
    X509Certificate`,
  async_hooks: 'AsyncLocalStorage AsyncResource',
  net: 'BlockList SocketAddress',
  string_decoder: 'StringDecoder',
  util: 'MIMEType MIMEParams',
  vm: 'Script',
};
/** The module of each class, or '' for a global. */
const MODULES = { __proto__: null } as unknown as Record<string, string | undefined>;
for (const [module, names] of Object.entries(BY_MODULE)) for (const name of names.split(/\s+/)) MODULES[name] = module;
const IS_STANDARD = { __proto__: null, ...Object.fromEntries(STANDARD_TYPES.map((name) => [name, true])) };

const objectPrototype = Object.prototype;
const { toStringTag } = Symbol;

export type ClassKind =
  | { standard: StandardType; refused?: undefined }
  /** With `ifEmpty`, it only looks like a built-in, and is refused if a copy would have no property. */
  | { standard?: undefined; refused: string; ifEmpty: boolean };

function ownValue(object: object, key: PropertyKey): unknown {
  const found = getOwnPropertyDescriptor(object, key);
  return found && hasOwn(found, 'value') ? found.value : undefined;
}

/** Gives nothing for a class of the program's own. `builtinClass` gives the real class of a name. */
export function kindOfClass(
  prototype: object | null,
  builtinClass: (module: string, name: string) => unknown,
): ClassKind | undefined {
  let tagged: ClassKind | undefined;
  let holder = prototype;
  for (let depth = 0; holder && holder !== objectPrototype && depth < 64; depth++, holder = getPrototypeOf(holder)) {
    const type = ownValue(holder, 'constructor');
    const name = typeof type === 'function' ? ownValue(type, 'name') : undefined;
    const module = typeof name === 'string' ? MODULES[name] : undefined;
    // Node wraps some of its classes, and a wrapper shares the prototype.
    if (
      module !== undefined &&
      (builtinClass(module, name as string) as typeof Object | undefined)?.prototype === holder
    ) {
      if ((name as string) in IS_STANDARD) return { standard: name as StandardType };
      // Programs build classes of their own on these.
      const isBase = name === 'Event' || name === 'EventTarget' || name === 'CustomEvent' || name === 'AsyncResource';
      return depth > 0 && isBase ? tagged : { refused: name as string, ifEmpty: false };
    }
    // The language's and the web's classes have a tag that cannot be assigned.
    const tag = getOwnPropertyDescriptor(holder, toStringTag);
    if (tag && hasOwn(tag, 'value') && !tag.writable && typeof tag.value === 'string')
      tagged ??= { refused: tag.value, ifEmpty: true };
  }
  return tagged;
}

/** By their methods, since packages bring copies of Node's stream classes. */
export function streamTypeOf(value: object): StandardType | undefined {
  if (!('pipe' in value && 'on' in value && 'destroy' in value)) return undefined;
  const reads = '_readableState' in value && Symbol.asyncIterator in value;
  const writes = 'write' in value && 'end' in value && 'writable' in value;
  return reads ? (writes ? 'Duplex' : 'Readable') : writes ? 'Writable' : undefined;
}
