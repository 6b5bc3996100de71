// The worker's side: takes on its parent's settings, runs the entry, and exits when nothing is left to wait for.
import type * as Streams from 'node:stream';
import threads from 'node:worker_threads';
import {
  checkDynamicCode,
  codedError,
  defineLazy,
  loadNodeModule,
  makeRequire,
  native,
  nextTick,
  reportError,
  settings,
  timers,
} from '../../../runtime/api.js';
import type { ThreadRuntime } from '../../../runtime/builtins.js';
import { broadcastThrough, receiveMessageOnPort, type MessagePort } from '../../web/messaging/index.js';
import { nodeError, packError } from './errors.js';
import { joinGroup, portAt } from './far-ports.js';
import type { Start, ToParent, ToWorker } from './protocol.js';

const EVAL_NAME = '[worker eval]';
/** Node's exit code for a top-level `await` that never settles. */
const UNSETTLED = 13;

/** Set only in a worker, as a parent that loads this bundle may have no use for it. */
let process: NodeJS.Process;

function inputFrom(port: MessagePort): Streams.Readable {
  const stream: Streams.Readable = new (loadNodeModule<typeof Streams>('stream').Readable)({
    read: () => void port.once('message', (chunk: Uint8Array | null) => stream.push(chunk)),
  });
  return stream;
}

function adaptProcess({ env, timeZone, cwd, hasProject, umask, stdin, execArgv, preloads }: Start): void {
  settings.isWorker = true;
  settings.startedWith = { execArgv: [...execArgv], preloads };
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
  // The time zone is the main thread's, whatever this one's `env` says.
  if (timeZone !== settings.env.TZ) native('setTimeZone', timeZone);
  Object.assign(settings, { cwd, hasProject, umask, env: { ...env, TZ: timeZone } });
  const refuse = (what: string): never => {
    throw nodeError('ERR_WORKER_UNSUPPORTED_OPERATION', what);
  };
  Object.assign(process, {
    execArgv,
    chdir: () => refuse('process.chdir()'),
    abort: () => refuse('process.abort()'),
    umask: (mask?: number) => (mask === undefined ? settings.umask : refuse('Setting process.umask()')),
  });
  if (stdin) defineLazy(process, 'stdin', () => inputFrom(stdin));
}

/** An error that no listener takes ends the worker, and goes to its parent. */
function endOnStrayErrors(control: MessagePort): void {
  const handle = settings.handleStrayError!;
  settings.handleStrayError = (error, promise) => {
    try {
      if (handle(error, promise)) return true;
      if (promise && !Object.hasOwn(Object(error) as object, 'stack'))
        error = codedError('ERR_UNHANDLED_REJECTION', `A promise was rejected with the reason "${String(error)}".`);
    } catch (listenerError) {
      error = listenerError;
    }
    try {
      control.postMessage({ error: packError(error) } satisfies ToParent);
    } catch (problem) {
      control.postMessage({ error: packError(problem) } satisfies ToParent);
    }
    try {
      return process.exit(1);
    } catch {
      // A listener for 'exit' threw.
      return process.exit(1);
    }
  };
}

function runEntry({ entry, isCode, argv, preloads }: Start, runtime: ThreadRuntime): unknown {
  const filename = `${settings.cwd.replace(/\/$/, '')}/${EVAL_NAME}`;
  const require = makeRequire(() => filename);
  for (const specifier of preloads) require(specifier);
  if (!isCode && !entry.startsWith('data:')) return runtime.importModule(entry, argv);
  settings.argv.push(isCode ? EVAL_NAME : entry, ...argv);
  if (!isCode) return runtime.importModule(entry, undefined);
  checkDynamicCode('');
  const module = { id: EVAL_NAME, filename, path: settings.cwd, exports: {} };
  Object.assign(globalThis, { require, module, exports: module.exports, __filename: EVAL_NAME, __dirname: '.' });
  // Its last value is not its outcome.
  runtime.runProgram(entry, EVAL_NAME);
  return undefined;
}

async function exitWhenIdle(idle: () => Promise<void>, isSettled: () => boolean): Promise<void> {
  for (let hasWorked = true; hasWorked;) {
    await idle();
    hasWorked = false;
    // It fires only if a listener gives the thread more to wait for.
    timers.setImmediate(() => (hasWorked = true)).unref();
    nextTick(() => void process.emit('beforeExit', Number(process.exitCode ?? 0)));
    await idle();
  }
  nextTick(() => process.exit(process.exitCode ?? (isSettled() ? undefined : UNSETTLED)));
}

export function runThread(threadId: number, controlId: number, runtime: ThreadRuntime): void {
  process = loadNodeModule('process');
  const control = portAt(controlId);
  const start = receiveMessageOnPort(control)!.message as Start;
  const { workerData, parentPort, resourceLimits, threadName, environmentData, autoPath } = start;
  Object.assign(threads, { isMainThread: false, threadId, threadName, workerData, parentPort, resourceLimits });
  settings.environmentData = environmentData;
  Reflect.set(globalThis, 'autoPath', autoPath);
  adaptProcess(start);
  broadcastThrough(joinGroup);
  endOnStrayErrors(control);
  control.on('message', ({ cwd }: ToWorker) => {
    settings.cwd = cwd;
    settings.cwdFollowers?.forEach((follow) => follow());
  });
  control.unref();
  // After the supervisor's call is answered, as that has a deadline even if the entry sleeps in `Atomics.wait`.
  nextTick(() => runToExit(start, runtime));
}

function runToExit(start: Start, runtime: ThreadRuntime): void {
  let isSettled = true;
  try {
    const loading = runEntry(start, runtime);
    if (loading instanceof Promise) {
      isSettled = false;
      loading.finally(() => (isSettled = true)).catch(reportError);
    }
  } catch (error) {
    reportError(error);
  }
  void exitWhenIdle(runtime.idle, () => isSettled);
}
