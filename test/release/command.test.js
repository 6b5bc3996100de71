import { cpSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cli, folder, has, listening, ROOT, start } from '../support/index.js';

const FIXTURES = join(ROOT, 'test/release/fixtures');

function copyOf(fixture) {
  const dir = folder();
  cpSync(join(FIXTURES, fixture), dir, { recursive: true });
  return dir;
}

test.concurrent.for([
  [['--version'], 0, /^\d+\.\d+\.\d+/],
  [['-v'], 0, /^\d+\.\d+\.\d+/],
  [['--help'], 0, /Usage/],
  [['eval', '-h'], 0, /--access-path/],
  [['eval', '6 * 7'], 0, /^42\n$/],
  [['eval', '--no-statics', '--no-nested', 'require("node:zlib")'], 1, /^$/],
  [['eval', '--json', 'throw new TypeError("a")'], 1, /^{"error":{"name":"TypeError","message":"a"/],
  [['eval', '--raw', 'console.log("\\x07")'], 0, /^[^\\]\n$/],
  [['eval', 'exit(7)'], 7, /^$/],
  [['eval', '--unheard-of', '1'], 2, /^$/],
  [['eval', '--time', '50', 'for (;;);'], 124, /^$/],
  [['eval', '--cpu', '0.4s', '--time', 'none', 'for (;;);'], 124, /^$/],
  [['eval', '--memory', '16', 'for (const all = []; ; ) all.push([])'], 137, /^$/],
])('safe-interp %j', async ([args, exitCode, stdout], { expect }) => {
  expect(await cli(args)).toMatchObject({ exitCode, stdout: expect.stringMatching(stdout) });
});

test.runIf(has('echo')).each(['run', 'eval', 'repl'])('%s takes every flag', async (command) => {
  const port = await listening(createServer((_request, response) => response.end('served')));
  const code = `fetch('http://127.0.0.1:${port}').then((response) => response.text()).then((served) => console.log(${[
    'served',
    'process.env.SET',
    'process.env.COPIED',
    'require("tool")',
    'require("fs").readFileSync("data/a", "utf8")',
    'require("fs").writeFileSync("out/b", "written")',
    'require("child_process").execFileSync("echo", ["ran"]).toString().trim()',
    'interp.children().length',
  ]}))`;
  const cwd = folder({
    'app/main.js': code,
    'lib/': '',
    'data/a': 'read',
    'out/': '',
    'policy.json': {},
    'node_modules/tool/package.json': { name: 'tool' },
    'node_modules/tool/index.js': 'module.exports = "granted"',
  });
  const flags = `--access-path lib --auto-path lib --package tool --time 1m --memory 1g --cpu 50000ms --allow-read=data
    --allow-write=out --allow-net=127.0.0.1:${port} --allow-run=echo --policy policy.json --env SET=set --env COPIED
    --permit interp,loop --deny with,debugger --statics --nested --strict-names --confinement auto --json --raw --verbose`;
  const operands = { run: ['app/main.js'], eval: [code], repl: [] }[command];
  const { exitCode, stderr } = await cli([command, ...flags.split(/\s+/), ...operands], {
    cwd,
    input: command === 'repl' ? `.help\n[\n.break\n${code}\n.exit\nexit(9)\n` : '',
    env: { COPIED: 'copied', SAFE_INTERP_HISTORY: join(cwd, 'history') },
  });
  expect(stderr).toContain('served set copied granted read undefined ran 0\n');
  expect(stderr).toContain('NOTICE for child');
  expect([exitCode, readFileSync(join(cwd, 'out/b'), 'utf8')]).toEqual([0, 'written']);
});

test('run takes a file, a folder or a package, with arguments and bare --allow flags', async () => {
  const cwd = folder({
    'node_modules/tool/package.json': { name: 'tool', bin: 'main.js' },
    'node_modules/tool/main.js': 'console.log(process.argv.slice(2).join(), require("fs").readFileSync("a", "utf8"))',
    a: 'read',
  });
  const flags = ['--allow-read', '--allow-write', '--allow-net', '--confinement', 'off'];
  const targets = ['node_modules/tool/main.js', 'node_modules/tool', 'tool'];
  const runs = await Promise.all(targets.map((target) => cli(['run', ...flags, target, '--time', 'x'], { cwd })));
  expect(runs.map(({ stdout }) => stdout)).toEqual(targets.map(() => '--time,x read\n'));
});

test.each([
  [
    ['-accessPath', 'a {b c}', '-autoPath', 'b c', '-statics', '1', '-nested', 'no', '-strictNames'],
    [['$p(:1:)'], true],
  ],
  [
    ['-A', 'a', '-noStatics', '-nestedLoadOk'],
    [['$p(:0:)'], false],
  ],
  [
    ['-acc', 'a', '-s', 'off', '-NESTED', 'true'],
    [['$p(:0:)'], false],
  ],
])("Tcl's spelling %j", async (options, expected) => {
  const code = 'let statics = true; try { require("node:zlib") } catch { statics = false } [autoPath, statics]';
  const { stdout } = await cli(['eval', '--json', ...options, code], { cwd: folder({ 'a/': '', 'b c/': '' }) });
  expect(JSON.parse(stdout)).toEqual(expected);
});

test('doctor --json', async () => {
  const { stdout, exitCode } = await cli(['doctor', '--json']);
  const { node, confinement, findings } = JSON.parse(stdout);
  expect([node, exitCode]).toEqual([process.version, confinement.os === 'none' ? 1 : 0]);
  for (const layer of ['realm', 'permission model', 'bubblewrap', 'seccomp', 'unshare', 'hard memory cap', 'watchdog'])
    expect(findings).toContainEqual(
      expect.objectContaining({ layer, works: expect.any(Boolean), detail: expect.any(String) }),
    );
});

test('a released jsIndex is read, and mkindex writes the same', async () => {
  const interp = await start({ accessPath: [join(FIXTURES, 'library')] });
  expect(
    await interp.eval('[greet("you"), count, nested, Shape.name, assigned, fromModule, fromCommon, typed(3)]'),
  ).toEqual(['hello you', 1, 2, 'Shape', 3, 4, 5, 6]);
  const dir = copyOf('library');
  rmSync(join(dir, 'jsIndex'));
  expect((await cli(['mkindex', dir])).exitCode).toBe(0);
  expect(readFileSync(join(dir, 'jsIndex'), 'utf8')).toBe(readFileSync(join(FIXTURES, 'library/jsIndex'), 'utf8'));
});

test.runIf(has('echo'))('a released policy file is read', async () => {
  const dir = copyOf('project');
  for (const name of ['out', 'scratch']) mkdirSync(join(dir, name));
  const code = `const fs = require('fs'), { execFileSync } = require('child_process');
    [
      () => fs.readFileSync('/$p_data/in.txt'),
      () => fs.writeFileSync('/$p_data/new', ''),
      () => fs.writeFileSync('/$p_out/a', 'short'),
      () => fs.writeFileSync('/$p_out/b', 'past the quota'),
      () => execFileSync('say', ['hello', 'you']),
      () => execFileSync('say', ['hello', 'you two']),
    ].map((act) => { try { return String(act()) } catch (error) { return error.code } })`;
  const { stdout } = await cli(['eval', '--json', '--policy', join(dir, 'policy.jsonc'), code], { cwd: folder() });
  expect(JSON.parse(stdout)).toEqual(['given', 'EACCES', 'undefined', 'EDQUOT', 'hello you\n', 'EACCES']);
});
