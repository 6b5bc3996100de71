import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { CLI, cli, eventually, folder, has } from '../support/index.js';

test('input of several lines, errors and a timeout leave the state as it was', async () => {
  const lines = [
    'let n = await 20',
    'function twice(x) {',
    '  return `${2 * x}',
    '`',
    '}',
    'null.x',
    '1 +* 2',
    'for (;;) n = 21',
    '{ a: twice(n) }',
    '[',
    '.break',
    'exit(3)',
    '"never"',
  ];
  const { stdout, stderr, exitCode } = await cli(['repl', '--time', '1000'], { input: lines.join('\n') });
  expect([stdout, exitCode]).toEqual(["undefined\nundefined\n{ a: '42\\n' }\n", 3]);
  expect(stderr).toMatch(/^TypeError[^]*SyntaxError[^]*took more than 1000 ms/);
});

test.runIf(has('script'))('at a terminal, Ctrl-C stops a loop and the history outlasts the session', async () => {
  const history = join(folder(), 'history');
  async function session(steps) {
    const terminal = execa('script', ['-qec', `"${process.execPath}" "${CLI}" repl`, '/dev/null'], {
      env: { SAFE_INTERP_HISTORY: history, TERM: 'xterm' },
      timeout: 40_000,
    });
    let screen = '';
    terminal.stdout.on('data', (text) => (screen += text));
    for (const [awaited, keys] of steps) {
      await eventually(() => screen).toContain(awaited);
      terminal.stdin.write(keys);
    }
    await terminal;
  }
  await session([
    ['> ', 'var n = 6; console.log("lo" + "oping"); for (;;);\r'],
    ['looping', '\x03'],
    ['cancelled', 'n * 1111\r'],
    ['6666', '7 * 1111\r'],
    ['7777', '\x04'],
  ]);
  expect(readFileSync(history, 'utf8').split('\n')).toHaveLength(3);
  await session([
    ['> ', '\x1b[A\r'],
    ['7777', '\x04'],
  ]);
});
