/** Every frame holds one flat msgpack array of these, so msgpackr never builds a structure from a child's bytes. */
export type Token = string | number | boolean | null;

/** Binary data and long strings travel behind the msgpack array, unparsed. */
export type Blob = Uint8Array | string;

export const Kind = {
  // From the supervisor.
  /** id, a name in commands.ts, operands. Waits its turn while the guest is blocked. */
  call: 1,
  /** A call made from inside a blocking request. Runs at once. */
  nestedCall: 2,
  /** id of the request, outcome, value. */
  reply: 3,
  /** A timer is due, or the watchdog wants a sign of life. */
  wake: 4,
  /** id is 1 if SIGINT was sent too. Then the ids of the calls to abandon. */
  interrupt: 5,
  /** id is 1 while the interpreter is tainted. Takes effect on arrival. */
  taint: 6,
  /** A call for which the host's thread waits. It fails as soon as it can only go on with the host's event loop. */
  syncCall: 7,
  /** A synchronous call that a host function makes while the guest waits for it. Runs at once. */
  nestedSyncCall: 8,
  /** id of a synchronous call that the host no longer waits for. If it has not begun, it is not run. */
  withdraw: 9,
  /** id is 1 while the child is to send `running`. */
  meter: 22,

  // From the child.
  ready: 10,
  /** id, a name in the mediator's dispatch table, arguments. */
  request: 11,
  /** id of the call, outcome, value. */
  result: 12,
  /** id is the level's place in LEVELS, from 1, or 0. The stream's name, text. */
  output: 13,
  backgroundError: 14,
  /** id counts the frames handled (-1 while blocked). Then ms until the next timer (-1: none), whether work is pending. */
  turnEnd: 15,
  /** The ids of the calls that were running when the signal came. */
  interrupted: 16,
  /** The guest ran code from a string that the mask forbids, and the child is exiting. The name says why. */
  trapped: 17,
  /** id is the call that the following requests, output and background errors descend from; 0 if there is none. */
  owner: 18,
  /** id is the call whose code runs from now on. Then the process's CPU time in ms. */
  running: 19,

  // Both ways.
  /** id of the promise, outcome, value. */
  settle: 20,
  /** The ids of function handles that were collected. */
  release: 21,
} as const;

export function isCall(kind: number): boolean {
  return kind <= Kind.nestedCall || kind === Kind.syncCall || kind === Kind.nestedSyncCall;
}

/** The methods of `console` that print. */
export const LEVELS = [
  ...(['log', 'info', 'debug', 'warn', 'error', 'trace', 'assert', 'count', 'dir', 'dirxml'] as const),
  ...(['group', 'groupCollapsed', 'table', 'timeEnd', 'timeLog'] as const),
];

export interface Message {
  kind: number;
  id: number;
  name: string;
  /** The three fields above, then the payload from index PAYLOAD on. */
  tokens: Token[];
  blob: Uint8Array;
  /** Bytes on the wire. */
  size: number;
}

export const PAYLOAD = 3;

export interface Encoded {
  tokens: Token[];
  blobs: Blob[];
}

/** A reply, result or settle is named RETURNED, THREW, or by the code of the reason that its value could not be sent. */
export const RETURNED = '';
export const THREW = 'threw';
/** A reply for which the guest is to get a promise that has already settled so. */
export const RESOLVED = 'resolved';
export const REJECTED = 'rejected';

export const FAULT_CODES = ['ERR_LIMIT_MESSAGE', 'ERR_LIMIT_HANDLES', 'ERR_NOT_CLONEABLE', 'ERR_DEADLOCK'] as const;
export type FaultCode = (typeof FAULT_CODES)[number];

export interface WireLimits {
  messageBytes: number;
  items: number;
  depth: number;
}

export const MAX_ITEMS = 4_000_000;
export const MAX_DEPTH = 1000;
/** Not Infinity for the counts: V8 is faster with small integers, and no message can reach these. */
export const NO_LIMITS: WireLimits = { messageBytes: Infinity, items: 2 ** 30 - 1, depth: 2 ** 30 - 1 };
/** The descriptor of the pipe in the child. */
export const PIPE_FD = 3;
/**
 * Where a safe child reads. Linux wakes a blocking read whenever the other end takes what the same socket has written,
 * so one socket for both ways would wake the child in vain after each of its messages.
 */
export const INPUT_FD = { safe: 0, trusted: PIPE_FD } as const;

/** What the supervisor tells a new child. */
export interface Setup {
  messageBytes: number;
  handles: number;
  env: Record<string, string>;
  /** In token form. */
  cwd: string;
  hasProject?: boolean;
  /** Whether the policy has a source of taint, so that code from strings must be watched from the start. */
  taintable: boolean;
  aliases: string[];
  toJSON?: boolean;
}

/** The Safe Base's view of the paths, in tokens. */
export interface SearchPath {
  /** Undefined leaves the guest's own as it is. */
  autoPath: string[] | undefined;
  library: string | undefined;
}

/** The search path; each auto-loaded global's name with its file, the earlier folder first; whether to unload those. */
export type SearchUpdate = [path: SearchPath, index: [string, string][], reset: boolean];

export type ModuleFormat = 'commonjs' | 'module' | 'detect' | 'json' | 'static';

/** What a guest is likely to ask for next: a referrer, a specifier, a mode and the answer, for each in turn. */
export type ResolvedAhead = (string | ResolvedModule)[];

export interface ResolvedModule {
  /** A token path, or the name of a static package. */
  path: string;
  format: ModuleFormat;
  /** The query and fragment of an import. Each makes an ES module of its own. */
  suffix?: string;
  /** UTF-8. Left out when the guest was sent this file before. */
  source?: Uint8Array;
}
