// What is done with a child before it has, or without its ever having, a guest.
import { encode } from '../wire/encode.js';
import { Kind, MAX_DEPTH, MAX_ITEMS, PAYLOAD, type Message, type Setup } from '../wire/messages.js';
import { nodeSide as side } from '../wire/node-side.js';
import type { Child } from './child.js';

const MAX_CACHE_BYTES = 4 * 1024 * 1024;
const limits = { messageBytes: Infinity, items: MAX_ITEMS, depth: MAX_DEPTH };
const SETUP: Setup = { messageBytes: MAX_CACHE_BYTES, handles: 16, env: {}, cwd: '/', taintable: false, aliases: [] };

/** Gives the result of the last call. */
function run(child: Child, calls: [operation: string, operands: unknown[]][]): Promise<Message> {
  for (const [operation, operands] of calls)
    child.link.send(encode(Kind.call, 1, operation, operands, { side, limits, root: '' }));
  let result: Message;
  return child.awaitMessage((message) => {
    if (message.kind === Kind.result) result = message;
    return message.kind === Kind.turnEnd && message.id === child.link.sent ? result : undefined;
  });
}

/** Takes a child through a first call and back, so that V8 has compiled that path before a guest needs it. */
export async function rehearse(child: Child): Promise<Child> {
  await run(child, [
    ['setUp', [SETUP, [{ autoPath: [], library: undefined }, [], false]]],
    ['eval', ['({ list: [1, "text"] })', '<eval>', false]],
    ['call', ['Number', [0]]],
    ['removeBase', []],
  ]);
  child.hasRehearsed = true;
  return child;
}

/** V8's code for the worker and for the guest's runtime. The child is ended: none that had a guest supplies code. */
export async function takeCodeCaches(child: Child): Promise<Uint8Array[]> {
  try {
    child.link.reader.maxBytes = MAX_CACHE_BYTES;
    await rehearse(child);
    const { tokens, blob } = await run(child, [['codeCaches', []]]);
    const split = Number(tokens[PAYLOAD]);
    return [blob.subarray(0, split), blob.subarray(split)];
  } finally {
    await child.kill();
  }
}
