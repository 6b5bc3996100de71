// Warms up a spare child, and makes V8 code caches in a throwaway one.
import { assets } from 'safe-interp:assets';
import { CACHE_GROUPS, type CachePack, type CodeCache } from '../wire/code-caches.js';
import type { Command } from '../wire/commands.js';
import { decode } from '../wire/decode.js';
import { encode } from '../wire/encode.js';
import { Kind, MAX_DEPTH, MAX_ITEMS, RETURNED, THREW, type Message, type Setup } from '../wire/messages.js';
import { nodeSide as side } from '../wire/node-side.js';
import type { Child } from './child.js';

const MAX_CACHE_BYTES = 4 * 1024 * 1024;
const limits = { messageBytes: Infinity, items: MAX_ITEMS, depth: MAX_DEPTH };
const SETUP: Setup = { messageBytes: MAX_CACHE_BYTES, handles: 16, env: {}, cwd: '/', taintable: false, aliases: [] };

/** With no guest, a child gets our own bundles and nothing else. */
function answer(child: Child, request: Message): void {
  const [name] = decode(request, { side, limits }) as unknown[];
  const value = request.name === 'cacheKeys' ? [] : request.name === 'bundle' && assets[name as string]?.();
  child.pipe.send(encode(Kind.reply, request.id, value ? RETURNED : THREW, value, { side, limits, root: '' }));
}

/** Gives the result of the last command. */
function run(child: Child, commands: Command[]): Promise<Message> {
  for (const [name, operands] of commands)
    child.pipe.send(encode(Kind.call, 1, name, operands, { side, limits, root: '' }));
  let result: Message;
  return child.awaitMessage((message) => {
    if (message.kind === Kind.request) answer(child, message);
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

async function resultOf<T>(child: Child, commands: Command[]): Promise<T> {
  child.pipe.reader.maxBytes = MAX_CACHE_BYTES;
  return decode(await run(child, commands), { side, limits }) as T;
}

/** V8's code for the worker and for the guest's runtime, from a child that is warmed up. */
export const takeWorkerCaches = (child: Child): Promise<Uint8Array[]> => resultOf(child, [['makeCodeCaches', []]]);

/** The same for the common built-ins, and then for the parser, which any `eval` with an `await` needs. */
export async function takeBuiltinCaches(child: Child): Promise<CachePack[]> {
  const steps = CACHE_GROUPS.map((group): Command => ['warmUpBuiltins', [group]]);
  steps.push(['eval', ['await 0', '<eval>', false]]);
  await run(child, [['makeBuiltinCaches', []]]);
  const packs: CachePack[] = [];
  for (const step of steps) packs.push(pack(await resultOf(child, [step, ['makeBuiltinCaches', []]])));
  return packs;
}

function pack(caches: CodeCache[]): CachePack {
  // V8 copies a cache that does not start at a multiple of 8.
  const room = ({ length }: Uint8Array): number => 8 * Math.ceil(length / 8);
  const bytes = new ArrayBuffer(caches.reduce((sum, [, cache]) => sum + room(cache), 0));
  let offset = 0;
  const views = caches.map(([key, cache]): CodeCache => {
    const view = new Uint8Array(bytes, offset, cache.length);
    view.set(cache);
    offset += room(cache);
    return [key, view, assets[key]?.()];
  });
  return [bytes, views];
}
