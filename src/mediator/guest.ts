import type { Authority } from '../access/policy/authority.js';
import type { FileRules } from '../access/policy/file-rules.js';
import type { HostProxy } from '../access/policy/proxy.js';
import type { Grants } from '../access/grants.js';
import type { Resolver } from '../access/resolver/resolver.js';
import { keepHiddenClass } from '../wire/hidden-classes.js';
import type { CachePack } from '../wire/code-caches.js';
import type { Commander } from '../wire/commands.js';
import type { Lent } from '../wire/handles.js';
import type { StartedThread } from '../wire/threads.js';
import type { Aliases } from './lent/alias-table.js';
import type { Channels } from './lent/channel-table.js';
import type { Resources } from './resources.js';
import type { StandardInput } from './streams/standard-input.js';
import type { PortTable } from './threads/port-table.js';
import type { RegionTable } from './threads/region-table.js';
import type { WaitTable } from './threads/wait-table.js';
import type { ImportsAhead } from './modules/ahead.js';

export type LogLevel = 'notice' | 'error';

/** How the supervisor starts processes and reaches the network. */
export interface Machine {
  execPath: string;
  confinement: 'auto' | 'required' | 'off';
  proxy?: HostProxy;
}

export interface GuestThreads {
  readonly ports: PortTable;
  readonly buffers: RegionTable;
  readonly waits: WaitTable;
  /** Whether it is a worker that is blocked in `Atomics.wait`, and so has no work that could overrun. */
  readonly isAsleep: boolean;
  start(controlPort: number, memoryMb: number | undefined): StartedThread;
  stop(threadId: number): void;
}

/** One interpreter, as the mediator sees it. */
export interface Guest extends Commander {
  readonly name: string;
  readonly parent: Guest | undefined;
  readonly isSafe: boolean;
  readonly cwd: string;
  /** With a project, the names of the host's variables that the guest lacks. */
  readonly withheldVariables: string[];
  readonly limits: { messageBytes: number; timeMs: number; memoryMb: number; cpuMs: number; children: number };
  readonly machine: Machine;
  readonly process: { builtinCaches?: () => CachePack[] };
  readonly mask: string[];
  readonly base: { isReady: boolean; statics: boolean; nested: boolean };
  readonly hostStatics: Record<string, string>;

  readonly grants: Grants;
  readonly resolver: Resolver;
  readonly authority: Authority;
  readonly files: FileRules;
  readonly aliases: Aliases;
  readonly channels: Channels;
  readonly resources: Resources;
  readonly stdin: StandardInput;
  readonly threads: GuestThreads;
  /** The holder of each shared variable. */
  readonly shared: Map<string, Record<string, unknown>>;
  /** The modules whose text it was sent. */
  readonly sentModules: Set<string>;
  readonly importsAhead: ImportsAhead;
  /** The version of each package that `requirePackage` chose, and its entry. */
  readonly required: Map<string, { version: string; path: string }>;

  log(level: LogLevel, message: string): void;
  /** Throws if the guest was never given this handle. */
  lentAt(handle: number): Lent;
  /** Milliseconds left to the call that has the most, or the limit if there is none. */
  timeLeft(): number;
  exit(code: number): void;
  delete(): Promise<void>;
  child(name: string): Guest | undefined;
  childNames(): string[];
  /** Makes a child of `parent` at this guest's request, with nothing that this guest lacks. */
  createFor(parent: Guest, name: string | undefined, options: unknown): Promise<Guest>;
}

/** A handler's answer that is sent at once. If it is a promise, the guest gets a promise and does not wait. */
export class AtOnce {
  readonly value: unknown;

  constructor(value: unknown) {
    this.value = value;
  }
}

keepHiddenClass(new AtOnce(undefined));

/** A handler's answer to a request that the guest does not wait for. None is sent, which saves waking the child. */
export const NO_REPLY = Symbol('no reply');

/** Wraps what a host function threw. The guest gets that whole; of the supervisor's own errors it gets only the code. */
export class HostThrew {
  readonly error: unknown;

  constructor(error: unknown) {
    this.error = error;
  }
}

/** A handler's answer that the guest waits for. Meanwhile it still runs the calls that `work` makes into it. */
export class Blocking {
  readonly work: () => unknown;

  constructor(work: () => unknown) {
    this.work = work;
  }
}

/** A handler's answer that comes by a callback, where a promise would cost too much. It is encoded as it is given. */
export class Later {
  readonly start: (settle: (error: unknown, value?: unknown) => void) => void;

  constructor(start: Later['start']) {
    this.start = start;
  }
}

keepHiddenClass(new Later(() => {}));

/** A handler's answer that takes a while to work out. At each `yield` the host may turn to other things. */
export class InSteps {
  readonly steps: Generator<void, unknown>;

  constructor(steps: Generator<void, unknown>) {
    this.steps = steps;
  }
}

/** A handler's answer for which the guest gets a promise, though the outcome is already known. */
export class Settled {
  readonly threw: boolean;
  readonly value: unknown;

  constructor(threw: boolean, value: unknown) {
    this.threw = threw;
    this.value = value;
  }
}
