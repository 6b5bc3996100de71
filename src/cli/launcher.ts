// The command's entry. Parsing its two bundles takes longer than starting Node, so each comes with the code that V8
// made of it at build time. Another version of V8 declines that, and parses as usual.
import { readFileSync } from 'node:fs';
import Module from 'node:module';
import { join } from 'node:path';
import { Script } from 'node:vm';

for (const name of ['index.bundle.cjs', 'cli.bundle.cjs']) {
  const filename = join(__dirname, name);
  const script = new Script(Module.wrap(readFileSync(filename, 'utf8')), {
    filename,
    cachedData: readFileSync(`${filename}.cache`),
  });
  const loaded = (require.cache[filename] = Object.assign(new Module(filename), { filename, loaded: true }));
  (script.runInThisContext() as (...args: unknown[]) => void)(loaded.exports, require, loaded);
}
