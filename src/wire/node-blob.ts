// Node has no public way to read a Blob without waiting, and a value is encoded in one go. The reader beneath it
// answers at once for a Blob that is in memory.

interface Reader {
  pull(answer: (status: number, bytes?: ArrayBuffer) => void): void;
}

export function bytesOfNodeBlob(blob: Blob): Uint8Array | undefined {
  const symbols = Object.getOwnPropertySymbols(blob);
  const field = (name: string): unknown =>
    Reflect.get(blob, symbols.find(({ description }) => description === name) ?? '');
  // The mark of fs.openAsBlob.
  if (field('kNotCloneable')) return undefined;
  const reader = (field('kHandle') as { getReader?(): Reader } | undefined)?.getReader?.();
  const all = new Uint8Array(blob.size);
  let [length, goesOn] = [0, true];
  while (reader && goesOn && length < all.length) {
    goesOn = false;
    reader.pull((status, bytes) => {
      if (bytes) all.set(new Uint8Array(bytes), (length += bytes.byteLength) - bytes.byteLength);
      goesOn = status === 1;
    });
  }
  return length === all.length ? all : undefined;
}
