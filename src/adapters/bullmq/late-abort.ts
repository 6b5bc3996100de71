// Listening to a fresh AbortSignal costs a twentieth of an empty job. So a job's signal is listened to only once the job
// has lasted a moment, and cancelling takes effect that much later at most.
import { setTimeout } from 'node:timers';

const DELAY_MS = 5;

/** With no signal left, a full collection would drop all optimised code that handles one. */
const idle: AbortSignal[] = [];

/** The work of the one timer. */
let due: (() => void)[] = [];

function listenToRecent(): void {
  const recent = due;
  due = [];
  for (const listen of recent) listen();
}

/** Gives the way to stop. */
export function onLateAbort(signal: AbortSignal, listener: () => void): () => void {
  let state: 'recent' | 'listening' | 'stopped' = 'recent';
  function listen(): void {
    if (state === 'stopped') return;
    if (signal.aborted) return listener();
    signal.addEventListener('abort', listener);
    state = 'listening';
  }
  if (idle.length === 0) idle.push(new AbortController().signal);
  if (due.push(listen) === 1) setTimeout(listenToRecent, DELAY_MS).unref();
  return () => {
    if (state === 'listening') signal.removeEventListener('abort', listener);
    state = 'stopped';
  };
}
