/** All that a child may ask. src/mediator/dispatch.ts says what each takes and does. */
export type RequestName =
  | 'bundle'
  | 'cacheKeys'
  | 'codeCaches'
  | 'alias'
  | 'invoke'
  | 'notify'
  | 'readShared'
  | 'writeShared'
  | 'exit'
  | 'source'
  | 'load'
  | 'static'
  | 'reportFailure'
  | 'reportUnsupported'
  | 'reportVariable'
  | 'resolve'
  | 'readModule'
  | 'sourceMap'
  | 'findPackage'
  | `interp${'Create' | 'Delete' | 'Exists' | 'IsSafe' | 'Children' | 'Eval' | 'Call'}`
  | `interp${'Alias' | 'Unalias' | 'Aliases' | 'Target' | 'Channel'}`
  | `channel${'Mode' | 'Read' | 'Write' | 'Close'}`
  | `fs${'Stat' | 'LookUp' | 'Access' | 'Realpath' | 'Readlink' | 'Readdir' | 'Mkdir' | 'Remove' | 'Rename'}`
  | `fs${'Open' | 'Fstat' | 'Read' | 'Write' | 'Truncate' | 'Close'}`
  | `fs${'Symlink' | 'Link' | 'Chmod' | 'Utimes' | 'Watch' | 'WatchEvents'}`
  | 'stdinRead'
  | `stream${'Read' | 'Write' | 'Send' | 'End' | 'Close'}`
  | `socket${'KeepAlive' | 'Reset'}`
  | 'lookup'
  | 'connect'
  | 'connectUnix'
  | 'certificates'
  | 'listen'
  | 'accept'
  | 'spawn'
  | 'spawnSync'
  | 'programWait'
  | 'programKill'
  | `thread${'sAllowed' | 'Start' | 'Stop'}`
  | `port${'Pair' | 'Join' | 'Post' | 'Take' | 'Close' | 'sWait'}`
  | `memory${'Create' | 'Sync' | 'Await' | 'Reload' | 'Drop'}`
  | 'restrict'
  | 'unrestrict';

/** The most bytes that one read or write of a file, socket or channel carries. */
export const CHUNK_BYTES = 1024 * 1024;

/** The most bytes that a guest sends to a socket before it waits to hear that there is room. */
export const SEND_WINDOW_BYTES = 64 * 1024;
/** And the most writes, as each one that is queued costs the host far more than its bytes. */
export const SEND_WINDOW_WRITES = 128;

export interface OpenFlags {
  read: boolean;
  write: boolean;
  append: boolean;
  create: boolean;
  exclusive: boolean;
  truncate: boolean;
  /** If the file is replaced or made exclusively, write beside it until the descriptor is closed with `commit`. */
  atomic: boolean;
  /** Open only for one call such as `readFile`, so it is closed if the guest is interrupted. */
  transient: boolean;
}

export type Lookup = [kind: 'stat' | 'lstat' | 'realpath', path: string];
export const MAX_LOOKUPS = 256;

export interface FileStats {
  mode: number;
  size: number;
  ino: number;
  nlink: number;
  atimeMs: number;
  mtimeMs: number;
  ctimeMs: number;
  birthtimeMs: number;
}

/** With no name, it stands for events that were lost. */
export type WatchEvent = [type: 'rename' | 'change', name: string | null];

export interface Endpoint {
  address: string;
  port: number;
}

export interface SocketInfo {
  id: number;
  local?: Endpoint;
  remote?: Endpoint;
}

export interface ProgramInfo {
  id: number;
  stdin: number;
  stdout: number;
  stderr: number;
}

export interface ProgramExit {
  code: number | null;
  signal: string | null;
}

export interface ProgramRun extends ProgramExit {
  stdout: Uint8Array;
  stderr: Uint8Array;
  stoppedBy?: 'ETIMEDOUT' | 'ENOBUFS';
}

/** What the supervisor says of a static package that the guest may have. */
export type StaticPackage = { builtin: string; property?: string } | { source: string } | { unsupported: true };
