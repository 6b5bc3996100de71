// What a worker and its parent tell each other over their control port.
import type { MessagePort } from '../../web/messaging/index.js';

/** The first message. */
export interface Start {
  /** A path, a `data:` URL or, with `isCode`, the text to run. */
  entry: string;
  isCode: boolean;
  workerData: unknown;
  parentPort: MessagePort;
  environmentData: Map<unknown, unknown>;
  resourceLimits: object;
  threadName: string;
  argv: string[];
  execArgv: string[];
  /** The modules to require before the entry. */
  preloads: string[];
  env: Record<string, string>;
  timeZone: string | undefined;
  cwd: string;
  hasProject: boolean;
  umask: number;
  autoPath: unknown;
  /** With the `stdin` option. It carries chunks, and then null. */
  stdin: MessagePort | undefined;
}

export type ToWorker = { cwd: string };

/** What the worker threw and nobody caught. */
export type ToParent = { error: Uint8Array };
