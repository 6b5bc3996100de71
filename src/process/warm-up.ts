// Warms up a spare child, and makes V8 code caches in a throwaway one.
import type { Command } from '../wire/commands.js';
import { decode } from '../wire/decode.js';
import { encode } from '../wire/encode.js';
import { Kind, MAX_DEPTH, MAX_ITEMS, type Message, type Setup } from '../wire/messages.js';
import { nodeSide as side } from '../wire/node-side.js';
import type { Child } from './child.js';

const MAX_CACHE_BYTES = 4 * 1024 * 1024;
const limits = { messageBytes: Infinity, items: MAX_ITEMS, depth: MAX_DEPTH };
const SETUP: Setup = { messageBytes: MAX_CACHE_BYTES, handles: 16, env: {}, cwd: '/', taintable: false, aliases: [] };

/** Gives the result of the last command. */
function run(child: Child, commands: Command[]): Promise<Message> {
  for (const [name, operands] of commands)
    child.pipe.send(encode(Kind.call, 1, name, operands, { side, limits, root: '' }));
  let result: Message;
  return child.awaitMessage((message) => {
    if (message.kind === Kind.result) result = message;
    return message.kind === Kind.turnEnd && message.id === child.pipe.sent ? result : undefined;
  });
}

/** Takes a child through a first call and back, so that V8 has compiled that path before a guest needs it. */
export async function warmUp(child: Child): Promise<Child> {
  await run(child, [
    ['setUp', [SETUP, [{ autoPath: [], library: undefined }, [], false]]],
    ['eval', ['({ list: [1, "text"] })', '<eval>', false]],
    ['call', ['Number', [0]]],
    ['removeBase', []],
  ]);
  child.isWarm = true;
  return child;
}

/** V8's code for the worker and for the guest's runtime. The child is ended: none that had a guest supplies code. */
export async function takeCodeCaches(child: Child): Promise<Uint8Array[]> {
  try {
    child.pipe.reader.maxBytes = MAX_CACHE_BYTES;
    await warmUp(child);
    return decode(await run(child, [['makeCodeCaches', []]]), { side, limits }) as Uint8Array[];
  } finally {
    await child.kill();
  }
}
