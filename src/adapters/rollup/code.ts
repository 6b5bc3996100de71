// Checks a plugin's code before the bundler gets it.
import { compiler, loadedByHost } from '../compiler.js';
import { OutOfBounds } from '../gate/gate.js';
import type { Adapter } from './adapter.js';
import { bundlerOf, type Context } from './context.js';
import { admitGlobs } from './vite/globs.js';

const MAX_NODES = 5_000_000;

/** `id` is absent for code that is no module's. */
export async function admitCode(
  code: string,
  id: string | undefined,
  context: Context,
  adapter: Adapter,
): Promise<void> {
  await compiler.ready(adapter.sandbox);
  await compiler.check(bundlerOf(context), code, false);
  const isVite = 'environment' in context || adapter.gate.cacheDir !== undefined;
  if (isVite && id !== undefined) await admitGlobs(code, id, adapter.gate, context);
}

/** For code that the bundler puts among other code, and parses then. */
export function admitSnippet(code: string): void {
  void compiler.check(loadedByHost('Rolldown') ? 'Rolldown' : 'Rollup', code, true);
}

/** Rollup walks a syntax tree as a tree, so a part that is shared counts each time, and a cycle never ends. */
export function admitTree(root: object): object {
  let count = 0;
  for (const pending = [root]; pending.length > 0;) {
    for (const [key, value] of Object.entries(pending.pop()!)) {
      if (++count > MAX_NODES || typeof value === 'function' || key in Object.prototype)
        throw new OutOfBounds(`its syntax tree must be plain data, of at most ${MAX_NODES} parts`);
      if (typeof value === 'object' && value !== null) pending.push(value as object);
    }
  }
  return root;
}
