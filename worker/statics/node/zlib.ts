import { Buffer } from 'node:buffer';
import type { Transform } from 'node:stream';
import { zlib as constants } from 'safe-interp:node-facts';
import { native, nodePart } from '../../guest/api.js';
import { withCallback } from '../support/callbacks.js';
import { bytesOf } from '../support/natives.js';

const CODECS = [
  'gzip',
  'gunzip',
  'unzip',
  'deflate',
  'inflate',
  'deflateRaw',
  'inflateRaw',
  'brotliCompress',
  'brotliDecompress',
];
const zlib: Record<string, unknown> = { ...constants, constants };

for (const name of CODECS) {
  const convert = (data: unknown, { dictionary, ...options }: { dictionary?: unknown } = {}): Buffer => {
    const result = native(
      'zlib',
      name,
      bytesOf(data, null, 'buffer'),
      JSON.stringify(options),
      dictionary ? bytesOf(dictionary) : undefined,
    );
    return Buffer.from((result as Uint8Array).buffer);
  };
  // Node's streams need its event loop, so these gather their input and convert it at the end.
  function createStream(options?: object): Transform {
    const chunks: Buffer[] = [];
    const stream = new (nodePart<typeof import('node:stream')>('stream').Transform)({
      transform: (chunk: Buffer, _encoding, done) => (chunks.push(chunk), done()),
      flush: (done) => withCallback(convert)(Buffer.concat(chunks), options, done),
    });
    return Object.assign(stream, { close: () => stream.destroy() });
  }
  const className = name[0].toUpperCase() + name.slice(1);
  Object.assign(zlib, {
    [name]: withCallback(convert),
    [`${name}Sync`]: convert,
    [className]: createStream,
    [`create${className}`]: createStream,
  });
}

export default zlib;
