import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { ROOT } from '../support/index.js';

test('a program written against the released types compiles', async () => {
  expect(existsSync(join(ROOT, 'dist/types')), 'dist/types is missing: run `npm run build`').toBe(true);
  const tsc = ['node_modules/typescript/bin/tsc', '--project', 'test/release/types'];
  expect(await execa(process.execPath, tsc, { cwd: ROOT, reject: false })).toMatchObject({ stdout: '', exitCode: 0 });
});
