import { isBuiltin } from 'node:module';
import { assets } from 'safe-interp:assets';
import { denied, missing } from '../../access/refusal.js';
import type { CachePack } from '../../wire/code-caches.js';
import type { StaticPackage } from '../../wire/requests.js';
import type { Guest } from '../guest.js';

/** Node's modules that are a property of another. */
const PROPERTIES: Record<string, [module: string, property?: string] | undefined> = {
  'assert/strict': ['assert', 'strict'],
  'dns/promises': ['dns', 'promises'],
  'fs/promises': ['fs', 'promises'],
  'path/posix': ['path', 'posix'],
  'path/win32': ['path', 'win32'],
  'readline/promises': ['readline', 'promises'],
  'stream/promises': ['stream', 'promises'],
  'timers/promises': ['timers', 'promises'],
  'util/types': ['util', 'types'],
  _stream_duplex: ['stream', 'Duplex'],
  _stream_passthrough: ['stream', 'PassThrough'],
  _stream_readable: ['stream', 'Readable'],
  _stream_transform: ['stream', 'Transform'],
  _stream_writable: ['stream', 'Writable'],
  sys: ['util'],
  ...Object.fromEntries(
    ['agent', 'client', 'common', 'incoming', 'outgoing', 'server'].map((part): [string, [string, string]] => [
      `_http_${part}`,
      ['http/parts', part],
    ]),
  ),
};

/** The code of a built-in or of an outer-realm tool, which a child fetches at first use. */
export function bundle(_guest: Guest, name: string): string {
  const read = /^(node|web|safe-base|internal|tools)\//.test(name) && assets[name];
  if (!read) throw missing();
  return read();
}

/** For each group of code caches that there is for this child's binary, the keys in it. */
export function cacheKeys(guest: Guest): string[][] {
  return guest.process.builtinCaches?.().map(([, caches]) => caches.map(([key]) => key)) ?? [];
}

export function codeCaches(guest: Guest, group: number): CachePack {
  const pack = guest.process.builtinCaches?.()[group];
  if (!pack) throw missing();
  return pack;
}

export function staticPackage(guest: Guest, asked: string): StaticPackage {
  if (!guest.base.statics)
    throw denied(`static package "${asked}": statics are off; set the statics option`, 'static package');
  const id = asked.replace(/^node:/, '');
  // Either spelling replaces a built-in, but `test` and the like are built-ins only with `node:`.
  const supplied = (isBuiltin(id) ? [`node:${id}`, id] : [asked]).find((key) => Object.hasOwn(guest.hostStatics, key));
  if (supplied !== undefined) return { source: guest.hostStatics[supplied] };
  if (!isBuiltin(asked)) throw missing(`no static package "${asked}"; add it to the supervisor's statics option`);
  const [name, property] = PROPERTIES[id] ?? [id];
  return assets[`node/${name}`] ? { builtin: name, property } : { unsupported: true };
}
