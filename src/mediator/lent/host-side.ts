import type { Side, StandardCodec } from '../../wire/side.js';
import { bytesOfNodeBlob } from '../../wire/node-blob.js';
import { nodeSide } from '../../wire/node-side.js';
import { standardCodec } from '../../wire/standard-values.js';
import { lentView } from './lend.js';

let codec: StandardCodec | undefined;

/** The host's end of the wire. */
export const hostSide: Side = {
  ...nodeSide,
  lentView,
  builtinClass: (module, name) => Reflect.get(module ? process.getBuiltinModule(module)! : globalThis, name) as unknown,
  standard: () =>
    (codec ??= standardCodec({
      global: (name) => globalThis[name],
      streams: () => process.getBuiltinModule('node:stream'),
      bytesOf: bytesOfNodeBlob,
    })),
};
