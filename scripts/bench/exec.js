// `safe-interp exec` beside the same commands run plainly.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { timed } from './measure.js';

const inRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const EXEC = [process.execPath, inRoot('dist/cli.cjs'), 'exec', '--allow-write', '--'];
const VITE = [inRoot('node_modules/.bin/vite'), 'build'];
const FILES = {
  'package.json': '{ "type": "module" }',
  'index.html': '<script type="module" src="/main.js"></script>',
  'main.js':
    "import { marked } from 'marked';\nimport { parse } from 'acorn';\nconsole.log(marked('# Hello'), parse('1'));",
};

/** Takes the time of these commands, one after another, in a small project. */
const running =
  (...commands) =>
  () => {
    const cwd = mkdtempSync(join(tmpdir(), 'safe-interp-bench-'));
    for (const [name, text] of Object.entries(FILES)) writeFileSync(join(cwd, name), text);
    symlinkSync(inRoot('node_modules'), join(cwd, 'node_modules'));
    const runAll = () => commands.map(([file, ...args]) => spawnSync(file, args, { cwd }).status);
    function check(statuses) {
      assert.deepEqual(new Set(statuses), new Set([0]));
      if (commands.flat().includes('build')) assert.match(readFileSync(join(cwd, 'dist/index.html'), 'utf8'), /assets/);
      rmSync(join(cwd, 'dist'), { recursive: true, force: true });
    }
    return { sample: () => timed(runAll, check), close: () => rmSync(cwd, { recursive: true }) };
  };

export const confinedPrograms = [
  {
    title: 'safe-interp exec -- node -e 0',
    unit: 'ms',
    rounds: 30,
    targets: { 'bare Node': 4 },
    contenders: {
      'safe-interp': running([...EXEC, 'node', '-e', '0']),
      'bare Node': running([process.execPath, '-e', '0']),
    },
  },
  {
    title: 'safe-interp exec -- vite build',
    unit: 'ms',
    rounds: 15,
    targets: { "plain, and the command's start": 1.1 },
    contenders: {
      'safe-interp': running([...EXEC, ...VITE]),
      "plain, and the command's start": running(VITE, [...EXEC, 'true']),
      plain: running(VITE),
    },
  },
];
