// Vitest's global setup: installs this folder's packages if they are missing, or if its manifest or lock has changed.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { PACKAGES } from './index.js';

const STAMP = join(PACKAGES, 'node_modules/.installed');

export async function setup() {
  const hash = createHash('sha256');
  for (const file of ['package.json', 'package-lock.json']) hash.update(readFileSync(join(PACKAGES, file)));
  const wanted = hash.digest('hex');
  if (existsSync(STAMP) && readFileSync(STAMP, 'utf8') === wanted) return;
  await execa('npm', ['ci', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], { cwd: PACKAGES });
  writeFileSync(STAMP, wanted);
}
