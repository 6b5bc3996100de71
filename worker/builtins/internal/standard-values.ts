// The guest's side of src/wire/standard-values.ts, loaded when the first such value crosses.
import { bytesOfNodeBlob } from '../../../src/wire/node-blob.js';
import { standardCodec } from '../../../src/wire/standard-values.js';
import { builtinClass, loadNodeModule } from '../../runtime/api.js';

export const codec = standardCodec({
  global: (name) => builtinClass('', name) as never,
  streams: () => loadNodeModule('stream'),
  bytesOf: bytesOfNodeBlob,
});
