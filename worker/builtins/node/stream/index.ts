import stream from 'readable-stream/lib/stream.js';
import { loadBuiltin } from '../../../runtime/api.js';
import type * as WebStreams from '../../web/streams.js';

const { Readable } = stream;

// The library leaves web streams out.
Object.assign(Readable, {
  fromWeb: (web: AsyncIterable<unknown>, options?: object) => Readable.from(web, { objectMode: false, ...options }),
  toWeb: (readable: AsyncIterable<unknown>) =>
    loadBuiltin<typeof WebStreams>('web/streams').ReadableStream.from(readable),
});

export default stream;
