// The outer realm's own requests to the supervisor. The guest's realm has no part in them, and never sees the answers.
import type { CachePack } from '../../src/wire/code-caches.js';
import { decode } from '../../src/wire/decode.js';
import { encode } from '../../src/wire/encode.js';
import { Kind, MAX_DEPTH, RETURNED, type Encoded, type Message } from '../../src/wire/messages.js';
import { nodeSide } from '../../src/wire/node-side.js';
import type { Atomic, Synced, Writes } from '../../src/wire/shared-memory.js';

interface Requests {
  bundle(name: string): string;
  cacheKeys(): string[][];
  codeCaches(group: number): CachePack;
  certificates(list: string): string | undefined;
  memorySync(writes: Writes | undefined, atomic: Atomic | undefined): Synced;
  memoryReload(id: number): void;
  memoryDrop(id: number): void;
}

/** The requests that keep a thread's shared buffers in step, made around the guest's own frames and turns. */
export interface MemoryHooks {
  release(): void;
  acquire(): void;
  around(turn: () => void): void;
}

export type Ask = <Name extends keyof Requests>(
  name: Name,
  ...operands: Parameters<Requests[Name]>
) => ReturnType<Requests[Name]>;

const limits = { messageBytes: Infinity, items: Infinity, depth: MAX_DEPTH };

export function asking(request: (frame: Encoded) => Message): Ask {
  // Counts down, so as not to clash with the runtime's request ids, which are positive.
  let lastId = 0;
  return (name, ...operands) => {
    const options = { side: nodeSide, limits, root: name };
    const reply = request(encode(Kind.request, (lastId -= 2), name, operands, options));
    const value = decode(reply, options);
    if (reply.name === RETURNED) return value as never;
    if (name.startsWith('memory')) throw value;
    throw new Error(`could not load ${(operands[0] as string) ?? name} (${(value as Error).message})`);
  };
}
