import { createContext, Script } from 'node:vm';
import { errorCode } from './error-fields.js';

let runner: { script: Script; context: { work?: () => unknown } } | undefined;

/** Runs our own code on a guest's data, and throws if it takes longer. `work` may be run again, so it must be pure. */
export function withinTime<T>(timeMs: number, work: () => T): T {
  const { script, context } = (runner ??= { script: new Script('work()'), context: createContext({}) });
  const before = process.cpuUsage();
  context.work = work;
  try {
    for (;;) {
      try {
        return script.runInContext(context, { timeout: timeMs }) as T;
      } catch (error) {
        // The timeout is wall time. On a busy machine, `work` may hardly have run.
        const { user, system } = process.cpuUsage(before);
        if (errorCode(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT' || (user + system) / 1000 > timeMs / 2) throw error;
      }
    }
  } finally {
    context.work = undefined;
  }
}
