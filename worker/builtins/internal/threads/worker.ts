// The parent's side of a worker.
import EventEmitter from 'node:events';
import type * as Streams from 'node:stream';
import type { StartedThread, ThreadNotice } from '../../../../src/wire/threads.js';
import {
  ask,
  checkDynamicCode,
  codedError,
  finishTask,
  loadNodeModule,
  nextTick,
  output,
  runReporting,
  settings,
  unsupported,
} from '../../../runtime/api.js';
import { broadcastThrough, MessageChannel, receiveMessageOnPort, type MessagePort } from '../../web/messaging/index.js';
import { unpackError } from './errors.js';
import { farPair, handOver, joinGroup, portAt } from './far-ports.js';
import { readOptions, type WorkerOptions } from './options.js';
import type { Start, ToParent, ToWorker } from './protocol.js';

type StreamName = 'stdout' | 'stderr';
type ExitNotice = Extract<ThreadNotice, { type: 'exit' }>;

const streams = (): typeof Streams => loadNodeModule('stream');
const dispose: symbol = Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose');

/** Shared with `worker_threads`, which sets and reads it. */
const environmentData = (): Map<unknown, unknown> => (settings.environmentData ??= new Map());

function inputThrough(port: MessagePort): Streams.Writable {
  return new (streams().Writable)({
    write: (chunk: Uint8Array, _encoding, done) => (port.postMessage(new Uint8Array(chunk)), done()),
    final: (done) => (port.postMessage(null), done()),
  });
}

export class Worker extends EventEmitter {
  readonly #port: MessagePort;
  readonly #control: MessagePort;
  readonly #notices: MessagePort;
  readonly #stdin: Streams.Writable | null;
  /** The streams that the worker's output goes to instead of this thread's. */
  readonly #captured: Record<StreamName, boolean>;
  readonly #outputs: Partial<Record<StreamName, Streams.Readable>> = {};
  readonly #name: string;
  readonly #limits: object;
  readonly #threadId: number;
  #hasExited = false;
  #isOnline = false;

  constructor(filename: unknown, options: WorkerOptions = {}) {
    super();
    const checked = readOptions(filename, options);
    if (checked.isCode || checked.entry.startsWith('data:')) checkDynamicCode('');
    const { port1, port2 } = new MessageChannel();
    const input = options.stdin ? new MessageChannel() : undefined;
    const start: Start = {
      ...checked,
      workerData: options.workerData,
      parentPort: port2,
      environmentData: environmentData(),
      timeZone: settings.isWorker ? settings.env.TZ : ((settings.processEnv ?? settings.env) as Start['env']).TZ,
      cwd: settings.cwd,
      hasProject: settings.hasProject,
      umask: settings.umask,
      autoPath: Reflect.get(globalThis, 'autoPath'),
      stdin: input?.port2,
    };
    const heapMb = options.resourceLimits?.maxOldGenerationSizeMb;
    const memoryMb = typeof heapMb === 'number' && heapMb > 0 && heapMb < 2 ** 31 ? Math.ceil(heapMb) : undefined;
    const [control, theirs] = farPair();
    let started: StartedThread;
    try {
      control.postMessage(start, [port2, ...(input ? [input.port2] : []), ...(options.transferList ?? [])]);
      broadcastThrough(joinGroup);
      started = handOver(theirs, (id) => ask('threadStart', id, memoryMb));
    } catch (error) {
      for (const port of [control, theirs, port1, input?.port1]) port?.close();
      throw error;
    }
    this.#threadId = started.threadId;
    this.#name = checked.threadName;
    this.#limits = checked.resourceLimits;
    this.#port = port1;
    this.#control = control;
    this.#stdin = input ? inputThrough(input.port1) : null;
    this.#captured = { stdout: !!options.stdout, stderr: !!options.stderr };
    this.#notices = portAt(started.notices);
    this.#listen();
    nextTick(() => void loadNodeModule<NodeJS.Process>('process').emit('worker', this as never));
  }

  #listen(): void {
    this.#notices.on('message', (notices: ThreadNotice[]) => {
      for (const notice of notices) runReporting(() => this.#hear(notice));
    });
    // As in Node, messages wait for the first listener, which also keeps this thread running.
    const forward = (message: unknown): void => this.#message(message);
    this.on('newListener', (name) => {
      if (name === 'message' && this.listenerCount(name) === 0) this.#port.on('message', forward);
    });
    this.on('removeListener', (name) => {
      if (name === 'message' && this.listenerCount(name) === 0) this.#port.off('message', forward);
    });
    (settings.cwdFollowers ??= new Set()).add(this.#followCwd);
  }

  readonly #followCwd = (): void => this.#control.postMessage({ cwd: settings.cwd } satisfies ToWorker);

  #online(): void {
    if (this.#isOnline) return;
    this.#isOnline = true;
    this.emit('online');
  }

  #message(message: unknown): void {
    this.#online();
    this.emit('message', message);
  }

  #hear(notice: ThreadNotice): void {
    if (notice.type === 'online') return this.#online();
    if (notice.type === 'exit') return this.#exited(notice);
    const { stream, text, level } = notice;
    if (this.#captured[stream] || this.#outputs[stream]) this.#output(stream).push(text);
    if (!this.#captured[stream]) output(stream, text, level);
  }

  #exited({ exitCode, failure }: ExitNotice): void {
    for (let left; (left = receiveMessageOnPort(this.#port));) {
      const { message } = left;
      runReporting(() => this.#message(message));
      finishTask();
    }
    const thrown = receiveMessageOnPort(this.#control)?.message as ToParent | undefined;
    for (const port of [this.#port, this.#control, this.#notices]) port.close();
    settings.cwdFollowers!.delete(this.#followCwd);
    try {
      if (thrown) this.emit('error', unpackError(thrown.error));
      else if (failure) {
        const code = failure.code === 'ERR_LIMIT_MEMORY' ? 'ERR_WORKER_OUT_OF_MEMORY' : failure.code;
        this.emit('error', codedError(code, `the worker was ended: ${failure.message}`));
      }
    } finally {
      this.#hasExited = true;
      for (const stream of Object.values(this.#outputs)) stream.push(null);
      this.emit('exit', exitCode);
      this.removeAllListeners();
    }
  }

  #output(name: StreamName): Streams.Readable {
    if (this.#outputs[name]) return this.#outputs[name];
    const stream = (this.#outputs[name] = new (streams().Readable)({ read() {} }));
    if (this.#hasExited) stream.push(null);
    // In Node it is piped to this thread's own, and so flows.
    return this.#captured[name] ? stream : stream.resume();
  }

  postMessage(...args: Parameters<MessagePort['postMessage']>): void {
    if (!this.#hasExited) this.#port.postMessage(...args);
  }

  terminate(): Promise<number | undefined> {
    if (this.#hasExited) return Promise.resolve(undefined);
    this.ref();
    ask('threadStop', this.#threadId);
    return new Promise((resolve) => this.once('exit', resolve));
  }

  async [dispose](): Promise<void> {
    await this.terminate();
  }

  ref(): void {
    this.#notices.ref();
    this.#port.ref();
  }

  unref(): void {
    this.#notices.unref();
    this.#port.unref();
  }

  get threadId(): number {
    return this.#hasExited ? -1 : this.#threadId;
  }

  get threadName(): string | null {
    return this.#hasExited ? null : this.#name;
  }

  get resourceLimits(): object {
    return this.#hasExited ? {} : { ...this.#limits };
  }

  get stdin(): Streams.Writable | null {
    return this.#stdin;
  }

  get stdout(): Streams.Readable {
    return this.#output('stdout');
  }

  get stderr(): Streams.Readable {
    return this.#output('stderr');
  }

  readonly performance = {
    eventLoopUtilization(): never {
      throw unsupported('worker.performance.eventLoopUtilization');
    },
  };

  getHeapSnapshot(): Promise<never> {
    return Promise.reject(unsupported('worker.getHeapSnapshot'));
  }
}
