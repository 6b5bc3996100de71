import zlib from 'node:zlib';
import { bytesOf } from '../bytes.js';
import { TransformStream } from './streams.js';

type Codecs = Record<string, (() => zlib.Gzip) | undefined>;

function transformer(codecs: Codecs, format: string): ConstructorParameters<typeof TransformStream>[0] {
  const codec = Object.hasOwn(codecs, format) ? codecs[format]!() : undefined;
  if (!codec) throw new TypeError(`The format must be gzip, deflate or deflate-raw. Received '${format}'`);
  return {
    start(controller) {
      codec.on('data', (chunk: Uint8Array) => controller.enqueue(new Uint8Array(chunk)));
      codec.on('error', (error) => controller.error(error));
    },
    transform: (chunk) => new Promise((resolve) => codec.write(bytesOf(chunk), () => resolve())),
    flush: () => new Promise((resolve, reject) => codec.on('end', resolve).on('error', reject).end()),
  };
}

export class CompressionStream extends TransformStream {
  constructor(format: string) {
    super(
      transformer({ gzip: zlib.createGzip, deflate: zlib.createDeflate, 'deflate-raw': zlib.createDeflateRaw }, format),
    );
  }
}

export class DecompressionStream extends TransformStream {
  constructor(format: string) {
    super(
      transformer(
        { gzip: zlib.createGunzip, deflate: zlib.createInflate, 'deflate-raw': zlib.createInflateRaw },
        format,
      ),
    );
  }
}
