import { loadBuiltin } from '../../runtime/api.js';
import { bytesOf, joinBytes } from '../bytes.js';
import { TextDecoder } from './text.js';
import type * as WebStreams from './streams.js';

const contents = new WeakMap<Blob, Uint8Array<ArrayBuffer>>();

export function bytesOfBlob(blob: Blob): Uint8Array<ArrayBuffer> {
  return contents.get(blob)!;
}

export class Blob {
  readonly type: string;

  constructor(parts: Iterable<unknown> = [], { type = '' }: { type?: string } = {}) {
    const isBinary = (value: unknown): boolean => ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
    contents.set(
      this,
      joinBytes(
        [...parts].map((each) =>
          each instanceof Blob ? bytesOfBlob(each) : bytesOf(isBinary(each) ? each : String(each)),
        ),
      ),
    );
    this.type = type.toLowerCase();
  }

  get size(): number {
    return bytesOfBlob(this).length;
  }

  slice(start?: number, end?: number, type?: string): Blob {
    return new Blob([bytesOfBlob(this).subarray(start, end)], { type });
  }

  async bytes(): Promise<Uint8Array<ArrayBuffer>> {
    return bytesOfBlob(this).slice();
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return (await this.bytes()).buffer;
  }

  async text(): Promise<string> {
    return new TextDecoder().decode(bytesOfBlob(this));
  }

  stream(): unknown {
    return loadBuiltin<typeof WebStreams>('web/streams').ReadableStream.from([bytesOfBlob(this).slice()]);
  }

  get [Symbol.toStringTag](): string {
    return 'Blob';
  }
}

export class File extends Blob {
  readonly name: string;
  readonly lastModified: number;

  constructor(parts: Iterable<unknown>, name: string, options: { type?: string; lastModified?: number } = {}) {
    super(parts, options);
    this.name = name;
    this.lastModified = options.lastModified ?? 0;
  }
}
