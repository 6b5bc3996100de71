// node scripts/fuzz.js [RUNS] [SEED]: the long run of the lying child. Each run starts a process.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Supervisor } from 'safe-interp';
import { fuzzChildren, standInNode } from '../test/support/fuzz.js';

const [runs = 3000, seed = Date.now() % 1e6] = process.argv.slice(2).map(Number);
const dir = mkdtempSync(join(tmpdir(), 'safe-interp-fuzz-'));
const supervisor = new Supervisor({ execPath: standInNode(dir), confinement: 'off' });
console.log(`${runs} runs, seed ${seed}`);
try {
  console.log(await fuzzChildren(supervisor, { seed, runs }));
} finally {
  await supervisor.close();
  rmSync(dir, { recursive: true });
}
