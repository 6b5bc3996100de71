import { execFile, execFilePromised } from './exec-file.js';
import { noShell } from './options.js';
import { ChildProcess, spawn } from './spawn.js';
import { execFileSync, spawnSync } from './sync.js';

export default {
  ChildProcess,
  spawn,
  spawnSync,
  execFile: Object.assign(execFile, { [Symbol.for('nodejs.util.promisify.custom')]: execFilePromised }),
  execFileSync,
  exec: noShell,
  execSync: noShell,
};
