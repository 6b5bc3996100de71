import { spawnSync } from 'node:child_process';

const RUN_AND_SAVE = `const { bundles } = require('./dist/cli.cjs');
  process.on('exit', () => bundles.forEach(({ script, cache }) => fs.writeFileSync(cache, script.createCachedData())));`;

/** Runs the command once and keeps the functions that it compiled: a cache of all of them takes twice as long to load. */
export function writeCodeCaches() {
  // Where this fails, the command only starts a little later.
  spawnSync(process.execPath, ['-e', RUN_AND_SAVE, 'safe-interp', 'eval', '1'], { stdio: 'ignore' });
}
