// The guest's side of src/wire/standard-values.ts, loaded when the first such value crosses.
import { bytesOfNodeBlob } from '../../../src/wire/node-blob.js';
import { standardCodec } from '../../../src/wire/standard-values.js';
import { builtinClass, isTrusted, loadBuiltin, loadNodeModule } from '../../runtime/api.js';
import type * as Blobs from '../web/blob.js';

export const codec = standardCodec({
  global: (name) => builtinClass('', name) as never,
  streams: () => loadNodeModule('stream'),
  bytesOf: (blob) =>
    isTrusted
      ? bytesOfNodeBlob(blob)
      : loadBuiltin<typeof Blobs>('web/blob').bytesOfBlob(blob as unknown as Blobs.Blob),
});
