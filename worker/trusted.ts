// The entry of a trusted interpreter's process: the same runtime, in the main realm, beside Node's own event loop.
import { AsyncLocalStorage } from 'node:async_hooks';
import { Buffer } from 'node:buffer';
import { createRequire } from 'node:module';
import { Socket } from 'node:net';
import { join } from 'node:path';
import process from 'node:process';
import { StringDecoder } from 'node:string_decoder';
import { setImmediate } from 'node:timers';
import { constants, runInThisContext } from 'node:vm';
import { realmSource } from 'safe-interp:realm';
import { INPUT_FD } from '../src/wire/messages.js';
import type { Bridge, FullNode, Runtime, StartRuntime } from '../src/wire/bridge.js';
import { assembleWorker } from './outer/assemble.js';
import type { SigintBinding } from './outer/interrupts.js';
import { exitProcess } from './outer/pipe.js';

const node = process as unknown as { binding(name: 'contextify'): SigintBinding; _tickCallback(): void };

export function main(): void {
  const filename = join(process.cwd(), '[eval]');
  const require = createRequire(filename);
  const scriptOptions = { importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER };
  const { pipe, loop, bridge } = assembleWorker({
    target: { context: undefined, scriptOptions, arrowOf: (error) => (error as Error).stack },
    inputFd: INPUT_FD.trusted,
    Bytes: Uint8Array,
    builtin: require,
    sigint: () => node.binding('contextify'),
  });

  const buffer = Buffer.allocUnsafeSlow(64 * 1024);
  const handleInput = (): void => {
    while (pipe.hasInput) loop.step();
  };
  const callback = (bytes: number): boolean => {
    pipe.feed(buffer.subarray(0, bytes));
    handleInput();
    return true;
  };
  // The socket will not report what the request has read past.
  let isDue = false;
  const catchUp = (): void => {
    isDue = false;
    handleInput();
    loop.reportHandled();
  };
  loop.afterStrayRequest = () => {
    if (!isDue) setImmediate(catchUp);
    isDue = true;
  };
  const socket = new Socket({ fd: INPUT_FD.trusted, writable: false, onread: { buffer, callback } } as object);
  socket.on('end', exitProcess).on('error', exitProcess);

  const fullNode: FullNode = {
    importModule: runInThisContext('(name) => import(name)', {
      filename,
      ...scriptOptions,
    }) as FullNode['importModule'],
    requireModule: require,
    owner: new AsyncLocalStorage<number>(),
    async whenIdle() {
      socket.unref();
      await new Promise((resolve) => process.once('beforeExit', resolve));
      socket.ref();
    },
  };
  const fullBridge = { ...bridge, drain: () => node._tickCallback(), promiseState: () => 'unknown' };
  // Node's own loader stands in for the module functions, so the runtime never calls them.
  const runtime = (runInThisContext(realmSource, 'safe-interp:runtime') as StartRuntime)(
    fullBridge as unknown as Bridge,
    fullNode,
  );

  Object.assign(globalThis, { require });
  forwardOutput('stdout', runtime);
  forwardOutput('stderr', runtime);
  process.on('uncaughtException', runtime.reportError).on('unhandledRejection', runtime.reportError);
  process.on('exit', (code) => runtime.exit(code));
  loop.start(runtime);
}

/** Through the pipe, so that output keeps its order with results. */
function forwardOutput(stream: 'stdout' | 'stderr', runtime: Runtime): void {
  const decoder = new StringDecoder();
  process[stream].write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
    runtime.output(stream, typeof chunk === 'string' ? chunk : decoder.write(Buffer.from(chunk)));
    const done = rest.find((argument) => typeof argument === 'function');
    if (done) process.nextTick(done);
    return true;
  };
}
