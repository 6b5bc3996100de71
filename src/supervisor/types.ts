import type { Readable, Writable } from 'node:stream';
import type { Policy } from '../access/policy/types.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a host function types its own parameters
export type HostFunction = (...args: any[]) => unknown;

export interface LogEntry {
  level: 'notice' | 'error';
  /** The interpreter's path, joined by spaces. For a program, its command. */
  interp: string;
  /** One line, with control characters escaped. */
  message: string;
}

export interface SupervisorOptions {
  /** The parent's own search path. Default []. */
  autoPath?: string[];
  /** Default true. */
  syncMode?: boolean;
  /** Further static packages: name → module source. */
  statics?: Record<string, string>;
  /** Processes kept warm, each used once. Default 0. */
  spares?: number;
  /** Default 'auto'. */
  confinement?: 'auto' | 'required' | 'off';
  /** The Node that children run. Default the host's. */
  execPath?: string;
  /** An HTTP proxy for guests' connections, asked with CONNECT. The policy is still checked on the target. */
  proxy?: {
    /** `http://` or `https://`, with `user:password@` if the proxy wants them. */
    url: string;
    /** Dialled directly: names with their subdomains, addresses and CIDR blocks. Loopback always is. */
    noProxy?: string[];
  };
  log?: (entry: LogEntry) => void;
}

export interface Limits {
  /** All memory above the idle process, buffers and Wasm included. Default 512. */
  memoryMb?: number;
  /** Wall time of one call, and of any one stretch of background work. Default 30 000. */
  timeMs?: number;
  /** CPU time over the interpreter's life. Default none. */
  cpuMs?: number;
  /** Default 'kill'. 'interrupt' keeps the interpreter and its state. */
  onTimeout?: 'kill' | 'interrupt';
  /** Default 64 MiB. */
  messageBytes?: number;
  /** Functions and promises that either side may have lent at once. Default 100 000. */
  handles?: number;
  /** Output from the start of one call to the start of the next. Default 256 MiB. */
  outputBytes?: number;
  /** Descendants and worker threads, past which the guest can create no more. Default 16. */
  children?: number;
}

/** The options that `init`, `configure` and `configuration` deal in. */
export interface BaseOptions {
  accessPath?: string[];
  /** Only with sync mode off. */
  autoPath?: string[];
  /** Default true. */
  statics?: boolean;
  /** Default false. */
  nested?: boolean;
  /** Null removes it. */
  deleteHook?: ((name: string) => unknown) | null;
  /** Default false. */
  strictNames?: boolean;
}

export interface Configuration extends BaseOptions {
  accessPath: string[];
  statics: boolean;
  nested: boolean;
  strictNames: boolean;
}

export interface InterpOptions extends BaseOptions {
  /** Default interp0, interp1… */
  name?: string;
  /** Default true. False gives full Node, still in its own watched process. */
  safe?: boolean;
  /** No source, load, file, encoding, exit or require until `init()`. */
  bare?: boolean;
  /** npm names or folders, with their declared dependencies. */
  packages?: string[];
  /** Opens the workspace around `cwd`: its files, its packages and the harmless variables, but not its secrets. */
  project?: 'read' | 'readwrite';
  /** Where the host's relative paths and package names resolve. */
  cwd?: string;
  /** The guest's `process.env`. `TZ` sets its time zone, and `LC_ALL` or `LANG` its locale. Default {}. */
  env?: Record<string, string>;
  /** What a safe interpreter reads from `process.stdin`. Default nothing. */
  stdin?: string | Uint8Array | AsyncIterable<string | Uint8Array>;
  /** Gives the guest a private folder as `os.tmpdir()`, which is removed when the interpreter ends. */
  tmpdir?: { maxBytes: number };
  aliases?: Record<string, HostFunction>;
  permit?: string[];
  deny?: string[];
  limits?: Limits;
  policy?: Policy;
  /** For a host that stores JSON: a guest's object with a `toJSON` method crosses as what that gives. Default false. */
  toJSON?: boolean;
}

export interface CallOptions {
  timeMs?: number;
  /** The guest's own CPU time in this call. Waiting for the host is free, but for a moment of polling. Default none. */
  cpuMs?: number;
  signal?: AbortSignal;
  /** Gets what this call prints until it settles. */
  onOutput?: (output: Output) => void;
}

export interface PoolOptions extends Omit<InterpOptions, 'stdin'> {
  /** A package, or the path of a file, whose exports are the tasks. */
  module: string;
  /** Default: the number of cores. */
  size?: number;
  /** Tasks that may wait for a process. Default 10 000. */
  maxQueue?: number;
  /** Tasks after which a process is replaced. Default none; 1 gives each task a fresh process. */
  maxCalls?: number;
  /** Processes that are started at once, and kept. Default 0. */
  min?: number;
  /** How long a process beyond `min` may be idle before it is ended. Default none. */
  idleMs?: number;
  /** Called for each task that got a process, once it has given it back. */
  onUsage?: (usage: TaskUsage) => void;
}

export interface TaskOptions extends CallOptions, Pick<PoolOptions, 'onUsage'> {}

export interface TaskUsage {
  /** The export that was called. */
  name: string;
  failed: boolean;
  /** Time in the queue. */
  waitMs: number;
  /** Time for which it had a process, its streams included. */
  timeMs: number;
  cpuMs: number;
  /** The most resident memory that its process was seen to have. */
  memoryBytes: number;
}

export interface PoolStats {
  processes: number;
  /** Tasks that have a process, those with a stream that is still open included. */
  running: number;
  waiting: number;
  /** Tasks so far that gave a result. */
  finished: number;
  /** Tasks so far that threw, passed a limit, or were cancelled or turned away. */
  failed: number;
}

export interface Output {
  stream: 'stdout' | 'stderr';
  text: string;
  /** The method of `console` that printed it, such as 'warn'. In an `output` event it is not enumerable. */
  level?: string;
}

export interface Closed {
  reason: 'deleted' | 'exit' | 'limit' | 'crash' | 'protocol';
  exitCode?: number;
}

export interface Confinement {
  os: 'bubblewrap' | 'unshare' | 'landlock' | 'seccomp' | 'none';
  seccomp: boolean;
  landlock: boolean;
  hardMemoryCap: boolean;
}

export interface Usage {
  memoryBytes: number;
  cpuMs: number;
}

export interface ExecOptions {
  cwd?: string;
  /** Besides the harmless variables of the host's. */
  env?: Record<string, string>;
  /** All of its standard input. */
  input?: string | Uint8Array;
  /** Default 'pipe'. With 'inherit' the program has the host's own streams, and the result has no output. */
  stdio?: 'pipe' | 'inherit';
  /** The workspace around `cwd`. Default 'read'. */
  project?: 'read' | 'readwrite' | false;
  policy?: Pick<Policy, 'fs' | 'connect' | 'listen'>;
  /** Over the program and all that it starts. */
  limits?: {
    /** Default: three quarters of the machine's. */
    memoryMb?: number;
    /** Default none. */
    timeMs?: number;
    /** Default none. */
    cpuMs?: number;
    /** At once. Default 1024. */
    processes?: number;
  };
  signal?: AbortSignal;
}

export interface ProgramResult {
  /** One of these two is set. */
  exitCode?: number;
  signal?: string;
  stdout: string;
  stderr: string;
  usage: { peakMemoryBytes: number; cpuMs: number };
}

/** Resolves at any exit status. Rejects with an InterpError for a limit, a cancellation or a failed start. */
export interface Program extends Promise<ProgramResult> {
  readonly stdin: Writable;
  /** Once you take one of these, the program waits for you to read it. */
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Signals the program's process group. Default SIGTERM. */
  kill(signal?: NodeJS.Signals): void;
  usage(): Promise<Usage>;
}
