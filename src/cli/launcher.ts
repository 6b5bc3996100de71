// The command's entry. Parsing its two bundles takes longer than starting Node, so each comes with the code that V8
// made of it at build time. Another version of V8 declines that, and parses as usual.
import { existsSync, readFileSync } from 'node:fs';
import Module from 'node:module';
import { join } from 'node:path';
import { Script } from 'node:vm';

/** For scripts/build/code-caches.js. */
export const bundles = ['index.bundle.cjs', 'cli.bundle.cjs'].map((name) => {
  const filename = join(__dirname, name);
  const cache = `${filename}.cache`;
  const script = new Script(Module.wrap(readFileSync(filename, 'utf8')), {
    filename,
    cachedData: existsSync(cache) ? readFileSync(cache) : undefined,
  });
  const loaded = (require.cache[filename] = Object.assign(new Module(filename), { filename, loaded: true }));
  (script.runInThisContext() as (...args: unknown[]) => void)(loaded.exports, require, loaded);
  return { script, cache };
});
