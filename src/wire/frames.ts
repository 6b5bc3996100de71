// A frame: the length of its msgpack array and the length of its blob, each four bytes; the array; the blob.
import { Buffer } from 'node:buffer';
import { clearSource, Packr, RESET_BUFFER_MODE } from 'msgpackr/index-no-eval';
import { Malformed } from './format.js';
import { MAX_ITEMS, PAYLOAD, type Encoded, type Message, type Token } from './messages.js';

export const HEADER_BYTES = 8;
/** No value takes more tokens than this, its key included. */
const MAX_TOKENS = 6 * MAX_ITEMS;
const SCRATCH_BYTES = 64 * 1024;
/** Blobs up to this size are copied beside their array; larger ones are handed on as they are. */
const SMALL_BLOB_BYTES = 16 * 1024;

const packr = new Packr({
  useRecords: false,
  structuredClone: false,
  moreTypes: false,
  bundleStrings: false,
  useToJSON: false,
  copyBuffers: true,
  variableMapSize: true,
});

/** The pieces of one frame. The first is a fresh copy; any others are still the caller's memory. */
export function frameParts({ tokens, blobs }: Encoded): Uint8Array[] {
  // It is copied below, so msgpackr may use the same memory again.
  const packed = packr.pack(tokens, RESET_BUFFER_MODE);
  // msgpackr keeps its largest buffer for good.
  if (packed.length > SCRATCH_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(SCRATCH_BYTES));
  const parts: Uint8Array[] = [packed];
  let blobBytes = 0;
  for (let index = 0; index < blobs.length; index++) {
    const blob = blobs[index];
    const bytes = typeof blob === 'string' ? Buffer.from(blob, blob.isWellFormed() ? 'utf8' : 'utf16le') : blob;
    parts.push(bytes);
    blobBytes += bytes.length;
  }
  const isSmall = blobBytes <= SMALL_BLOB_BYTES;
  const head = Buffer.allocUnsafe(HEADER_BYTES + packed.length + (isSmall ? blobBytes : 0));
  head.writeUInt32LE(packed.length, 0);
  head.writeUInt32LE(blobBytes, 4);
  for (let index = 0, at = HEADER_BYTES; at < head.length; at += parts[index++].length) head.set(parts[index], at);
  parts[0] = head;
  return isSmall ? [head] : parts;
}

/** Forgets an unpacking that was cut short by an interruption. */
export const resetUnpacker: () => void = clearSource;

const NO_BLOB = new Uint8Array(0);

export interface FrameSizes {
  arrayBytes: number;
  blobBytes: number;
}

export function readHeader(bytes: Buffer, offset: number): FrameSizes {
  return { arrayBytes: bytes.readUInt32LE(offset), blobBytes: bytes.readUInt32LE(offset + 4) };
}

/** How much of an array `hasNegativeId` looks at. */
export const ID_BYTES = 7;

/** For the array of a frame that the supervisor wrote, before it is unpacked. The kind takes one byte. */
export function hasNegativeId(bytes: Buffer, start: number): boolean {
  const type = bytes[start + (bytes[start] === 0xdd ? 6 : bytes[start] === 0xdc ? 4 : 2)];
  return type >= 0xe0 || (type >= 0xd0 && type <= 0xd2);
}

/** Unpacks `bytes[start, end)`, which must have passed `scan` if a child wrote it. */
export function unpackMessage(bytes: Buffer, start: number, end: number, blob: Uint8Array, size: number): Message {
  const tokens = packr.unpack(bytes, { start, end }) as Token[];
  const kind = tokens[0];
  const id = tokens[1];
  const name = tokens[2];
  if (typeof kind !== 'number' || !Number.isSafeInteger(id) || typeof name !== 'string') {
    throw new Malformed('a message without kind, id and name');
  }
  return { kind, id: id as number, name, tokens, blob, size };
}

/** Bytes after the type byte, for the msgpack types from 0xc0 to 0xdb that a token may have. */
const OPERAND_BYTES = new Int8Array(256).fill(-1);
for (const type of [0xc0, 0xc2, 0xc3]) OPERAND_BYTES[type] = 0;
for (const type of [0xcc, 0xd0, 0xd9]) OPERAND_BYTES[type] = 1;
for (const type of [0xcd, 0xd1, 0xda]) OPERAND_BYTES[type] = 2;
for (const type of [0xca, 0xce, 0xd2]) OPERAND_BYTES[type] = 4;
OPERAND_BYTES[0xcb] = 8;

/** Admits exactly one flat array of scalars. No option of msgpackr's makes other bytes safe to give it. */
function scan(bytes: Buffer, start: number, end: number): void {
  const first = bytes[start];
  const lengthBytes = first === 0xdc ? 2 : first === 0xdd ? 4 : first >> 4 === 9 ? 0 : -1;
  let position = start + 1 + lengthBytes;
  if (lengthBytes < 0 || position > end) throw new Malformed('a frame that is not an array');
  let left = lengthBytes === 0 ? first & 15 : bytes.readUIntBE(start + 1, lengthBytes);
  if (left < PAYLOAD || left > MAX_TOKENS) throw new Malformed('a frame with too few or too many items');
  for (; left > 0 && position < end; left--) {
    const type = bytes[position++];
    if (type < 0x80 || type >= 0xe0) continue;
    if (type >= 0xa0 && type < 0xc0) position += type - 0xa0;
    else if (OPERAND_BYTES[type] < 0) throw new Malformed(`msgpack type 0x${type.toString(16)}`);
    else if (type === 0xd9) position += 1 + bytes[position];
    else if (type === 0xda) position += 2 + bytes[position] * 256 + bytes[position + 1];
    else position += OPERAND_BYTES[type];
  }
  if (left > 0 || position !== end) throw new Malformed('a frame whose length is not that of its array');
}

/** Turns a child's bytes into messages. Checks each length before it allocates, and copies each byte at most once. */
export class FrameReader {
  maxBytes: number;
  readonly #header = Buffer.alloc(HEADER_BYTES);
  /** What is still being filled: the header, an array, or a blob. */
  #target: Buffer = this.#header;
  #filled = 0;
  #array: Buffer | undefined;
  #blobBytes = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  /** Takes the first `length` bytes, and keeps no view of them. */
  push(chunk: Buffer, deliver: (message: Message) => void, length = chunk.length): void {
    let offset = 0;
    while (offset < length) {
      if (this.#target === this.#header && this.#filled === 0 && length - offset >= HEADER_BYTES) {
        const { arrayBytes, blobBytes } = this.#sizes(chunk, offset);
        const end = offset + HEADER_BYTES + arrayBytes;
        if (end + blobBytes <= length) {
          const blob = blobBytes === 0 ? NO_BLOB : Buffer.allocUnsafeSlow(blobBytes);
          if (blobBytes > 0) chunk.copy(blob, 0, end, end + blobBytes);
          deliver(checkedMessage(chunk, offset + HEADER_BYTES, end, blob));
          offset = end + blobBytes;
          continue;
        }
      }
      const copied = chunk.copy(this.#target, this.#filled, offset, length);
      offset += copied;
      this.#filled += copied;
      if (this.#filled === this.#target.length) this.#advance(deliver);
    }
  }

  #sizes(bytes: Buffer, offset: number): FrameSizes {
    const sizes = readHeader(bytes, offset);
    const total = sizes.arrayBytes + sizes.blobBytes;
    if (sizes.arrayBytes === 0 || total > this.maxBytes) throw new Malformed(`a frame of ${total} bytes`);
    return sizes;
  }

  #advance(deliver: (message: Message) => void): void {
    const full = this.#target;
    this.#filled = 0;
    if (full === this.#header) {
      const { arrayBytes, blobBytes } = this.#sizes(full, 0);
      this.#blobBytes = blobBytes;
      this.#target = this.#array = Buffer.allocUnsafe(arrayBytes);
    } else if (full === this.#array && this.#blobBytes > 0) {
      this.#target = Buffer.allocUnsafeSlow(this.#blobBytes);
    } else {
      const array = this.#array!;
      this.#target = this.#header;
      this.#array = undefined;
      deliver(checkedMessage(array, 0, array.length, full === array ? NO_BLOB : full));
    }
  }
}

function checkedMessage(bytes: Buffer, start: number, end: number, blob: Uint8Array): Message {
  scan(bytes, start, end);
  return unpackMessage(bytes, start, end, blob, end - start + blob.length);
}
