import { constants } from 'node:os';
import { errorMessage } from '../../common/error-fields.js';
import { InterpError } from '../../errors.js';
import type { LogLevel } from '../../mediator/guest.js';
import type { Child, Exit } from '../../process/child.js';
import { MB } from '../../confinement/memory-cap.js';
import { outOfMemory } from './budget.js';
import type { Closed, Usage } from '../types.js';

export interface Ending {
  closed: Closed;
  /** What its pending calls fail with. */
  error: InterpError;
}

export function endingFor(error: InterpError): Ending {
  const reason = error.code === 'ERR_PROTOCOL' ? 'protocol' : error.code === 'ERR_CANCELLED' ? 'deleted' : 'limit';
  return { closed: { reason }, error };
}

/** The ways in which V8, Node and the C++ runtime say that an allocation failed. */
const OUT_OF_MEMORY =
  /out of memory|allocation failed|\bOOM\b|bad_alloc|invalid (size|array length|table size)|ENOMEM|Check failed: 12 == \(\*__errno|(Malloc|Realloc|Calloc)\b/i;

const FAULTS = ['SIGSEGV', 'SIGABRT', 'SIGILL', 'SIGTRAP', 'SIGBUS'] as const;

/** For a process that ended by itself. */
export function explainExit(
  { exitCode, signal, stderr }: Exit,
  child: Child,
  memoryMb: number,
  lastUsage: Usage,
): Ending {
  if (child.brokeProtocol) return endingFor(new InterpError('ERR_PROTOCOL', `the child sent ${child.brokeProtocol}`));
  if (OUT_OF_MEMORY.test(stderr)) return endingFor(outOfMemory(memoryMb));
  // Some code, such as ICU's, crashes on a failed allocation with no message. The last sample may be stale.
  const wasFilling = lastUsage.memoryBytes - (child.idleBytes ?? Infinity) > (memoryMb * MB) / 4;
  const isFault = FAULTS.some((name) => signal === name || exitCode === 128 + constants.signals[name]);
  if (isFault && wasFilling && child.confinement.hardMemoryCap) return endingFor(outOfMemory(memoryMb));
  // A wrapper reports its child's signal as 128 and the signal's number.
  const status =
    exitCode === undefined
      ? 'it closed its pipe'
      : exitCode > 128
        ? `signal ${exitCode - 128}`
        : `exit status ${exitCode}`;
  const how = signal ?? status;
  return {
    closed: { reason: 'crash', ...(exitCode !== undefined && { exitCode }) },
    error: new InterpError('ERR_CRASHED', `the interpreter's process ended unexpectedly (${how})`),
  };
}

/** A hook that throws, rejects or never settles only gets a line in the log. */
export async function runDeleteHook(
  hook: () => unknown,
  timeMs: number,
  log: (level: LogLevel, message: string) => void,
): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise(
    (_resolve, reject) => (timer = setTimeout(() => reject(new Error(`not done after ${timeMs} ms`)), timeMs)),
  );
  try {
    await Promise.race([hook(), late]);
  } catch (error) {
    log('error', `Delete hook error (${errorMessage(error)})`);
  } finally {
    clearTimeout(timer);
  }
}
