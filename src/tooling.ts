// What the command and the adapters need of the running library beyond its public API. The package does not export it.
// It is built into the library's own bundle, so it shares that one's state.
import type { Notice } from './access/refusal.js';
import { BUILD_VARIABLE, PEM_FILE, PRIVATE_KEY } from './access/project/lists.js';
import { WrittenFiles } from './mediator/files/written.js';
import { errorMessage } from './common/error-fields.js';
import { oneLine } from './common/terminal.js';
import type { Progress } from './supervisor/connection/calls.js';
import { sessionOf, type Interp } from './supervisor/interp.js';
import { PROJECT_ROOT } from './supervisor/options.js';
import type { Pool } from './supervisor/pool/pool.js';
import { PREPARER, type Preparer } from './supervisor/pool/recipe.js';
import { guestFiles, type GuestFiles } from './supervisor/session/guest-files.js';
import type { InterpOptions, PoolOptions } from './supervisor/types.js';

export { cancelled } from './supervisor/connection/calls.js';
export { findProject } from './access/project/root.js';
export type { GuestFiles, Notice, Progress };

/** Makes the project exactly this folder, not the workspace around `cwd`. `project` defaults to 'read', and the token's name to 'project'. */
export function withProjectRoot(options: InterpOptions, root: string, name?: string): InterpOptions {
  return { ...options, project: options.project ?? 'read', ...{ [PROJECT_ROOT]: { dir: root, name } } };
}

/** Has each process of a pool prepared before its module is loaded. */
export function withPreparer(options: PoolOptions, prepare: Preparer): PoolOptions {
  return { ...options, ...{ [PREPARER]: prepare } };
}

/** Cancels the task that was given this very list of arguments, as if it had been given the aborted `signal` too. */
export function abortTask(pool: Pool, args: unknown[], signal: AbortSignal): void {
  pool.abortTask(args, signal);
}

/** Runs an adapter's own half in the guest, and gives its value. */
export function evalAdapter<T>(interp: Interp, code: string): Promise<T> {
  const session = sessionOf(interp);
  return session.run('eval', [code, 'safe-interp:adapter', false], session.setupOptions) as Promise<T>;
}

/** Whether the project may keep a file of this name closed, as a private key. */
export const mayBeKey = (name: string): boolean => PRIVATE_KEY.test(name) || PEM_FILE.test(name);

/** Calls a function of the guest's with a part of some longer work. `isReply` if the guest has asked for the arguments. */
export async function callWithPart(
  interp: Interp,
  fn: (...args: unknown[]) => unknown,
  args: unknown[],
  options: { progress: Progress; isReply: boolean },
): Promise<void> {
  const session = sessionOf(interp);
  const invocation = session.handles.invocationOf(fn, args);
  if (!invocation) throw new TypeError("that is no function of the guest's");
  await session.run('invoke', invocation, options);
}

export function filesOf(interp: Interp): GuestFiles {
  return guestFiles(sessionOf(interp));
}

/**
 * Tells of each file that exists, write, host, program or build variable that the guest is refused, even if it swallows
 * the error: once for each, and for at most 100. The message is safe to print; the subject may be a guest's text.
 * Variables are told only with a project; `everyVariable` adds those that have no bundler's prefix.
 */
export function onRefusal(interp: Interp, listener: (refusal: Notice) => void, { everyVariable = false } = {}): void {
  const { authority, log } = sessionOf(interp);
  authority.notices.listeners.add((notice) => {
    if (notice.kind === 'env' && !everyVariable && !BUILD_VARIABLE.test(notice.subject)) return;
    try {
      listener({ ...notice, message: oneLine(notice.message) });
    } catch (error) {
      log('error', `a listener for refusals threw: ${errorMessage(error)}`);
    }
  });
}

/** From now on, remembers the files that the guest writes. */
export function rememberWrites(interp: Interp): Pick<WrittenFiles, 'rewrite'> {
  return new WrittenFiles(sessionOf(interp));
}
