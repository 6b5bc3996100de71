import { Blob, Buffer } from 'node:buffer';

type Source = AsyncIterable<string | Uint8Array>;

async function buffer(source: Source): Promise<Buffer> {
  const parts: Buffer[] = [];
  for await (const chunk of source) parts.push(Buffer.from(chunk));
  return Buffer.concat(parts);
}

const text = async (source: Source): Promise<string> => (await buffer(source)).toString();

export default {
  buffer,
  text,
  json: async (source: Source) => JSON.parse(await text(source)) as unknown,
  arrayBuffer: async (source: Source) => new Uint8Array(await buffer(source)).buffer,
  blob: async (source: Source) => new Blob([await buffer(source)]),
};
