// Cleans up when a signal is about to end the host, and leaves the host's own answer to the signal as it is.
import { sharedByCopies } from './shared-state.js';
import { onHostExit } from './terminate.js';

const SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];
/** Node drops a signal that has arrived if its last listener goes before it is dispatched, so listeners go rarely. */
const LINGER_MS = 20;

const cleanups = new Set<() => void>();
let stopExitHook: (() => void) | undefined;
let linger: NodeJS.Timeout | undefined;

function cleanUp(): void {
  for (const cleanup of cleanups) cleanup();
}

function onSignal(name: NodeJS.Signals): void {
  process.off(name, onSignal);
  if (process.listenerCount(name) > 0) return standAside(name);
  cleanUp();
  stopListening();
  // Windows cannot raise SIGHUP.
  process.kill(process.pid, process.platform === 'win32' ? 'SIGTERM' : name);
}

/**
 * The host's listeners decide, and some of them end the host only if they are alone: they remove themselves and raise
 * the signal again. So this one is absent while they run, and is back as soon as the last of them goes.
 */
function standAside(name: NodeJS.Signals): void {
  const comeBack = (): void => {
    process.off('removeListener', onRemoved);
    if (!process.listeners(name).includes(onSignal)) process.prependListener(name, onSignal);
  };
  const onRemoved = (): void => {
    if (process.listenerCount(name) === 0) comeBack();
  };
  process.on('removeListener', onRemoved);
  process.nextTick(comeBack);
  stopWhenIdle();
}

function stopListening(): void {
  stopExitHook?.();
  stopExitHook = undefined;
  for (const name of SIGNALS) process.off(name, onSignal);
}

function stopWhenIdle(): void {
  clearTimeout(linger);
  // An immediate runs straight after the event loop has dispatched the signals that were waiting.
  const timer = setTimeout(
    () => setImmediate(() => linger === timer && cleanups.size === 0 && stopListening()),
    LINGER_MS,
  );
  linger = timer;
}

function addCleanup(cleanup: () => void): () => void {
  if (!stopExitHook) {
    stopExitHook = onHostExit(cleanUp);
    for (const name of SIGNALS) process.prependListener(name, onSignal);
  }
  cleanups.add(cleanup);
  return () => {
    if (cleanups.delete(cleanup) && cleanups.size === 0) stopWhenIdle();
  };
}

/**
 * Runs `cleanup` if the host exits, or dies by a signal that it could have caught. Gives the function that cancels it.
 * With a listener each, two copies of the library would each take the other's for the host's, and ignore the signal.
 */
export const beforeHostEnds = sharedByCopies('beforeHostEnds', addCleanup);
