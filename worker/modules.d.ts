/** Made by scripts/build.js: the bundle of worker/guest, as a function that takes the bridge. */
declare module 'safe-interp:guest' {
  export const guestSource: string;
}

/** The fields of statics/support/node-facts.json, each of which a bundle can take without the others. */
declare module 'safe-interp:node-facts' {
  /** For each module, its functions and objects, separated by spaces. */
  export const exportNames: Record<string, string | undefined>;
  export const builtinModules: string[];
  export const errors: Record<string, [errno: number, description: string] | undefined>;
  export const fs: typeof import('node:fs').constants;
  export const os: typeof import('node:os').constants;
  export const zlib: typeof import('node:zlib').constants;
  export const STATUS_CODES: Record<number, string>;
  export const METHODS: string[];
}

// Libraries that stand in for Node's modules have those modules' types.
declare module 'assert/' {
  import assert from 'node:assert';
  export default assert;
}
declare module 'events/' {
  import events from 'node:events';
  export default events;
}
declare module 'string_decoder/' {
  export { StringDecoder } from 'node:string_decoder';
}
declare module 'readable-stream/lib/stream.js' {
  import stream from 'node:stream';
  export default stream;
}
declare module '@pkgjs/parseargs' {
  export { parseArgs } from 'node:util';
}
declare module 'event-target-shim' {
  export const Event: typeof globalThis.Event;
  export const EventTarget: typeof globalThis.EventTarget;
  export function setErrorHandler(handler: (error: unknown) => void): void;
  export function setWarningHandler(handler: () => void): void;
}

// The part of WebAssembly's API that is used here. TypeScript has it only among the DOM's types.
type BufferSource = ArrayBuffer | ArrayBufferView;
declare namespace WebAssembly {
  class Module {
    constructor(bytes: BufferSource);
    static exports(module: Module): { name: string; kind: string }[];
  }
  class Instance {
    constructor(module: Module, imports?: object);
    readonly exports: Record<string, unknown>;
  }
}
