// All that a child may ask. A name that is not here ends the child.
import { isRecord } from '../common/is-record.js';
import { CHUNK_BYTES, MAX_LOOKUPS, type RequestName } from '../wire/requests.js';
import { ATOMIC_NAMES, MAX_SPANS } from '../wire/shared-memory.js';
import * as alias from './lent/aliases.js';
import * as channel from './lent/channels.js';
import { certificates } from './network/certificates.js';
import * as exec from './programs/spawn.js';
import * as fs from './files/names.js';
import * as file from './files/descriptors.js';
import * as attributes from './files/attributes.js';
import { fsLink } from './files/hard-links.js';
import { fsLookUp } from './files/lookups.js';
import * as symlinks from './files/symlinks.js';
import * as watchers from './files/watchers.js';
import type { Guest } from './guest.js';
import * as interp from './interps/descendants.js';
import * as modules from './modules/resolve.js';
import * as net from './network/sockets.js';
import * as scope from './interps/restrict.js';
import * as source from './modules/source.js';
import * as statics from './modules/statics.js';
import { reportUnsupported } from './modules/unsupported.js';
import { reportVariable } from './variables.js';
import * as stream from './streams/open-stream.js';
import { INTEGER_ARRAYS } from './threads/atomics.js';
import * as memory from './threads/memory-requests.js';
import * as thread from './threads/requests.js';

type Fits = (value: unknown) => boolean;

export interface Entry {
  takes: Fits[];
  handle(guest: Guest, ...args: never[]): unknown;
  /** `base`: not in a bare interpreter. `interp`: only if the operator mask permits it. */
  needs?: 'base' | 'interp';
  /** The answer is source text, or slow work on a file: it has a bound of its own, and only one is under way at a time. */
  large?: boolean;
  /** The guest is not told of the outcome. A promise counts as an unanswered call all the same. */
  oneWay?: boolean;
  /** It is answered at once and the host keeps none of it, so the bounds on unanswered requests do not apply. */
  holdsNothing?: boolean;
  /** What it is called where it is refused, before it has any effect, because a synchronous call cannot wait for it. */
  waits?: string;
}

const textUpTo =
  (length: number): Fits =>
  (value) =>
    typeof value === 'string' && value.length <= length;
const listOf =
  (item: Fits, most: number): Fits =>
  (value) =>
    Array.isArray(value) && value.length <= most && Array.from(value).every(item);
const tuple =
  (...items: Fits[]): Fits =>
  (value) =>
    Array.isArray(value) && value.length === items.length && items.every((fits, index) => fits(value[index]));
const optional =
  (fits: Fits): Fits =>
  (value) =>
    value === undefined || fits(value);
const oneOf =
  (...choices: string[]): Fits =>
  (value) =>
    choices.includes(value as string);
const name = textUpTo(4096);
const text = textUpTo(Infinity);
const integer: Fits = Number.isSafeInteger;
const count: Fits = (value) => integer(value) && (value as number) >= 0;
const port: Fits = (value) => count(value) && (value as number) <= 65535;
const flag: Fits = (value) => typeof value === 'boolean';
const bytes: Fits = (value) => value instanceof Uint8Array && value.byteLength <= CHUNK_BYTES;
const values: Fits = (value) => Array.isArray(value) && value.length <= 65535;
const callable: Fits = (value) => typeof value === 'function';
const pathOrFd: Fits = (value) => name(value) || integer(value);
const lookup: Fits = (value) => Array.isArray(value) && oneOf('stat', 'lstat', 'realpath')(value[0]) && name(value[1]);
const searchPath = listOf(name, 1024);
const interpPath = listOf(name, 64);
const command = [name, listOf(textUpTo(131072), 4096), optional(name)];
const mode = oneOf('import', 'require', 'main');
const writes = tuple(listOf(tuple(count, count, count), MAX_SPANS), bytes, bytes, count);
const operand: Fits = (value) =>
  typeof value === 'bigint' ? BigInt.asIntN(64, value) === value : typeof value === 'number' && !Number.isNaN(value);
const arrayType = oneOf(...Object.keys(INTEGER_ARRAYS));
const atomic = tuple(oneOf(...ATOMIC_NAMES, 'enlist'), count, arrayType, count, operand, operand);
const CHILD = 'a child interpreter';

export const DISPATCH: Record<RequestName, Entry> = {
  // safe-interp's own code, the same for every child.
  bundle: { takes: [name], handle: statics.bundle, large: true },
  cacheKeys: { takes: [], handle: statics.cacheKeys, large: true },
  codeCaches: { takes: [count], handle: statics.codeCaches, large: true },
  reportUnsupported: { takes: [textUpTo(200)], handle: reportUnsupported },
  reportVariable: { takes: [textUpTo(200)], handle: reportVariable },

  // What the host lent.
  alias: { takes: [name, values], handle: alias.alias },
  invoke: { takes: [integer, values, optional(oneOf('new', 'method', 'get')), optional(name)], handle: alias.invoke },
  notify: { takes: [integer, values], handle: alias.invoke, oneWay: true },
  readShared: { takes: [name], handle: alias.readShared },
  writeShared: { takes: [name, values], handle: alias.writeShared },
  channelMode: { takes: [name], handle: channel.channelMode },
  channelRead: { takes: [name, count, flag], handle: channel.channelRead, waits: 'a channel' },
  channelWrite: { takes: [name, bytes], handle: channel.channelWrite, waits: 'a channel' },
  stdinRead: { takes: [count], handle: stream.stdinRead },
  channelClose: { takes: [name], handle: channel.channelClose },

  // The Safe Base, over the access path and the granted packages.
  exit: { takes: [integer], handle: source.exit },
  source: { takes: [name], handle: source.source, needs: 'base', large: true },
  load: { takes: [name, name, interpPath], handle: source.load, needs: 'base', large: true },
  reportFailure: { takes: [name, name], handle: source.reportFailure, needs: 'base' },
  static: { takes: [name], handle: statics.staticPackage, needs: 'base', large: true },
  resolve: { takes: [listOf(name, 64), name, mode, searchPath], handle: modules.resolve, needs: 'base', large: true },
  readModule: { takes: [name], handle: modules.readModule, needs: 'base', large: true },
  sourceMap: { takes: [name], handle: modules.sourceMap, needs: 'base', large: true },
  findPackage: { takes: [name, textUpTo(256), searchPath], handle: modules.findPackage, needs: 'base', large: true },

  // The guest's own descendants.
  interpCreate: { takes: [interpPath, isRecord], handle: interp.interpCreate, needs: 'interp', waits: CHILD },
  interpDelete: { takes: [interpPath], handle: interp.interpDelete, needs: 'interp', waits: CHILD },
  interpExists: { takes: [interpPath], handle: interp.interpExists, needs: 'interp' },
  interpIsSafe: { takes: [interpPath], handle: interp.interpIsSafe, needs: 'interp' },
  interpChildren: { takes: [interpPath], handle: interp.interpChildren, needs: 'interp' },
  interpEval: { takes: [interpPath, text], handle: interp.interpEval, needs: 'interp', waits: CHILD },
  interpCall: { takes: [interpPath, name, values], handle: interp.interpCall, needs: 'interp', waits: CHILD },
  interpAlias: {
    takes: [interpPath, name, interpPath, (target) => name(target) || callable(target), values],
    handle: interp.interpAlias,
    needs: 'interp',
    waits: CHILD,
  },
  interpUnalias: { takes: [interpPath, name], handle: interp.interpUnalias, needs: 'interp', waits: CHILD },
  interpAliases: { takes: [interpPath], handle: interp.interpAliases, needs: 'interp' },
  interpTarget: { takes: [interpPath, name], handle: interp.interpTarget, needs: 'interp' },
  interpChannel: { takes: [interpPath, name, interpPath, flag], handle: interp.interpChannel, needs: 'interp' },

  // Worker threads, and the ports between them.
  threadsAllowed: { takes: [], handle: thread.threadsAllowed },
  threadStart: { takes: [integer, optional(count)], handle: thread.threadStart, needs: 'base', waits: 'a worker' },
  threadStop: { takes: [integer], handle: thread.threadStop },
  portPair: { takes: [], handle: thread.portPair },
  portJoin: { takes: [name], handle: thread.portJoin },
  portPost: {
    takes: [integer, (value) => value instanceof Uint8Array, listOf(integer, 1024), listOf(integer, 1024)],
    handle: thread.portPost,
  },
  portTake: { takes: [integer, flag], handle: thread.portTake, large: true },
  portClose: { takes: [integer], handle: thread.portClose },
  portsWait: { takes: [], handle: thread.portsWait },

  // The memory that threads share.
  memoryCreate: { takes: [count], handle: memory.memoryCreate },
  memorySync: {
    takes: [optional(writes), optional(atomic)],
    handle: memory.memorySync,
    large: true,
    holdsNothing: true,
  },
  memoryAwait: { takes: [count], handle: memory.memoryAwait },
  memoryReload: { takes: [count], handle: memory.memoryReload, holdsNothing: true },
  memoryDrop: { takes: [count], handle: memory.memoryDrop, holdsNothing: true },

  // Files: the policy's folders, and the granted packages to read.
  fsStat: { takes: [name, flag], handle: fs.fsStat },
  fsLookUp: { takes: [listOf(lookup, MAX_LOOKUPS)], handle: fsLookUp },
  fsAccess: { takes: [name, count], handle: fs.fsAccess },
  fsRealpath: { takes: [name], handle: fs.fsRealpath },
  fsReadlink: { takes: [name], handle: symlinks.fsReadlink },
  fsReaddir: { takes: [name], handle: fs.fsReaddir, large: true },
  fsMkdir: { takes: [name, count], handle: fs.fsMkdir },
  fsRemove: { takes: [name, flag], handle: fs.fsRemove },
  fsRename: { takes: [name, name], handle: fs.fsRename },
  fsSymlink: { takes: [name, name], handle: symlinks.fsSymlink },
  fsLink: { takes: [name, name], handle: fsLink },
  fsChmod: { takes: [pathOrFd, count], handle: attributes.fsChmod },
  fsUtimes: { takes: [pathOrFd, Number.isFinite, Number.isFinite, flag], handle: attributes.fsUtimes },
  fsWatch: { takes: [name], handle: watchers.fsWatch },
  fsWatchEvents: { takes: [integer], handle: watchers.fsWatchEvents },
  fsOpen: { takes: [name, isRecord, count], handle: file.fsOpen, large: true },
  fsFstat: { takes: [integer], handle: file.fsFstat },
  fsRead: { takes: [integer, count, optional(count)], handle: file.fsRead },
  fsWrite: { takes: [integer, bytes, optional(count)], handle: file.fsWrite, large: true },
  fsTruncate: { takes: [integer, count], handle: file.fsTruncate, large: true },
  fsClose: { takes: [integer, flag], handle: file.fsClose },

  // The network and programs, by the policy. Each gives streams.
  lookup: { takes: [name, optional(port)], handle: net.lookup },
  connect: { takes: [name, port, optional(name)], handle: net.connect },
  certificates: { takes: [oneOf('default', 'extra', 'system')], handle: certificates, large: true },
  connectUnix: { takes: [name], handle: net.connectUnix },
  listen: { takes: [port, optional(name)], handle: net.listen, waits: 'a server' },
  accept: { takes: [integer], handle: net.accept },
  socketKeepAlive: { takes: [integer, flag, count], handle: net.socketKeepAlive },
  socketReset: { takes: [integer], handle: net.socketReset },
  spawn: { takes: command, handle: exec.spawn, waits: 'a program' },
  spawnSync: {
    takes: [...command, (input) => input instanceof Uint8Array, count, optional(count)],
    handle: exec.spawnSync,
    waits: 'a program',
  },
  programWait: { takes: [integer], handle: exec.programWait },
  programKill: { takes: [integer, oneOf(...exec.SIGNALS)], handle: exec.programKill },
  streamRead: { takes: [integer], handle: stream.streamRead },
  streamWrite: { takes: [integer, bytes], handle: stream.streamWrite },
  streamSend: { takes: [integer, bytes], handle: stream.streamSend },
  streamEnd: { takes: [integer], handle: stream.streamEnd },
  streamClose: { takes: [integer], handle: stream.streamClose },

  // A narrower policy for a while.
  restrict: { takes: [isRecord], handle: scope.restrict },
  unrestrict: { takes: [name], handle: scope.unrestrict },
};
