import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { cli, eventually, folder, link, ROOT } from '../support/index.js';

/** A project whose package `tools` has the command `tool`, with a script in .bin as pnpm and Windows have. */
function withTool(code, more = {}) {
  const top = folder({
    'my app/package.json': { devDependencies: { tools: '1' } },
    'my app/.env': 'SECRET=1',
    'my app/tool/': '',
    'my app/node_modules/.bin/tool': '#!/bin/sh\nexit 9',
    'my app/node_modules/impostor/package.json': { name: 'impostor', bin: { tool: 'wrong.js' } },
    'my app/node_modules/tools/package.json': { name: 'tools', bin: { tool: 'bin/tool', native: 'bin/native' } },
    'my app/node_modules/tools/bin/tool': `#!/usr/bin/env node\nconst fs = require('fs'), path = require('path');\n${code}`,
    'my app/node_modules/tools/bin/native': '\x7fELF\0',
    'beside/data.txt': 'beside',
    shortcut: link('my app'),
    ...more,
  });
  return join(top, 'my app');
}

const run = (cwd, args, options) => cli(['run', '--project', ...args], { cwd, ...options });

test('a command is found by its name, and its arguments, output and files have real paths', async () => {
  const cwd = withTool(`
    const [file, option, linked] = process.argv.slice(2);
    const own = path.resolve('a.txt'), url = require('url').pathToFileURL(own).href;
    const seen = [file, option.split('=')[1], linked].map((each) => each === own);
    for (const character of own + '\\n') process.stdout.write(character);
    console.log(JSON.stringify([seen, own.includes('my app'), url, fs.readFileSync(0, 'utf8')]));
    fs.mkdirSync('draft');
    const map = Buffer.from(JSON.stringify([own])).toString('base64');
    fs.writeFileSync('draft/report', [own, '/$p_project', '//# sourceMappingURL=data:application/json;base64,' + map].join('\\n'));
    fs.renameSync('draft', 'out');
    fs.writeFileSync('.eslintcache', own);
    import('file:///' + __filename).then(() => { throw new Error('at the end'); });`);
  const file = join(cwd, 'a.txt');
  const args = [file, `--config=${file}`, join(cwd, '../shortcut/a.txt')];
  const { stdout, stderr, exitCode } = await run(cwd, ['--allow-write', 'tool', ...args], { input: 'given' });
  expect(stdout).toBe(`${file}\n${JSON.stringify([[true, true, true], false, pathToFileURL(file).href, 'given'])}\n`);
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining(`${cwd}/node_modules/tools/bin/tool:`)]);
  const [own, literal, map] = readFileSync(join(cwd, 'out/report'), 'utf8').split('\n');
  expect([own, literal, JSON.parse(atob(map.split(',')[1]))]).toEqual([file, '/$p_project', [file]]);
  expect(readFileSync(join(cwd, '.eslintcache'), 'utf8')).toMatch(/^\/\$p_project/);
});

test('each refusal names a flag, though the tool swallows it, and those flags allow it', async () => {
  const cwd = withTool(
    `
    const acts = [
      () => fs.readFileSync('.env', 'utf8'),
      () => fs.readFileSync('../beside/data.txt', 'utf8'),
      () => (fs.mkdirSync('dist', { recursive: true }), fs.writeFileSync('dist/a', ''), 'written'),
      () => process.env.API_URL,
      () => require('child_process').execFileSync('echo', ['-n', 'ran']).toString(),
      () => fs.readFileSync('.env.local'),
      () => fs.readFileSync('../package.json'),
    ];
    console.log(acts.flatMap((act) => { try { return act() ?? []; } catch { return []; } }).join());`,
    { 'package.json': { name: 'above' } },
  );
  const env = { API_URL: 'url' };
  const refused = await run(cwd, ['tool'], { env });
  const flags = [...refused.stderr.matchAll(/^safe-interp: .*; to allow it, pass (.*)$/gm)].map((match) => match[1]);
  expect([refused.stdout, ...flags]).toEqual([
    '\n',
    '--allow-read=.env',
    '--allow-read=../beside/data.txt',
    '--allow-write=dist',
    '--env API_URL',
    '--allow-run=echo',
  ]);
  const allowed = await run(cwd, [...flags.flatMap((flag) => flag.split(' ')), 'tool'], { env });
  expect([allowed.stdout, allowed.stderr]).toEqual(['SECRET=1,beside,written,url,ran\n', '']);
});

test('a refusal names its flag with no project too', async () => {
  const code =
    'try { require("fs").readFileSync("data.txt") } catch {} fetch("http://127.0.0.1:65000").catch(() => {})';
  const { stderr } = await cli(['eval', code], { cwd: folder({ 'data.txt': '' }) });
  expect(stderr.match(/pass .*/g)).toEqual(['pass --allow-read=data.txt', 'pass --allow-net=127.0.0.1:65000']);
});

test("a tool's text stays text, and what cannot run points to exec", async () => {
  const cwd = withTool(`
    console.log('\\x1b[31mred\\x1b[0m\\x1b[2J');
    try { fs.writeFileSync('a\\x1b[2J\\nb', ''); } catch {}
    require('child_process').spawnSync(__dirname + '/native');
    process.kill(1);`);
  const [tool, ...others] = await Promise.all(['tool', 'native', 'tools', 'absent'].map((name) => run(cwd, [name])));
  expect(tool.stdout).toBe('red\\u001b[2J\n');
  expect(tool.stderr).toMatch(/^safe-interp: write ".*a\\u001b\[2J\\u000ab"[^]*pass --raw[^]*use safe-interp exec\n$/);
  expect(tool.stderr).toContain(`run "${cwd}/node_modules/tools/bin/native": an interpreter cannot start it`);
  expect(others.map(({ exitCode, stderr }) => [exitCode, stderr])).toEqual(
    [/safe-interp exec/, /one of tool, native/, /install it first/].map((text) => [2, expect.stringMatching(text)]),
  );
});

test('a tool that is stopped by a signal still leaves real paths, and no link leads them elsewhere', async () => {
  const cwd = withTool(`
    fs.writeFileSync('kept', process.cwd());
    fs.writeFileSync('swapped', process.cwd());
    fs.unlinkSync('swapped');
    fs.symlinkSync('.eslintcache', 'swapped');
    const code = 'for (const name of ["threaded", ".eslintcache"]) require("fs").writeFileSync(name, process.cwd())';
    new (require('worker_threads').Worker)(code, { eval: true });
    setInterval(() => {}, 1000);`);
  const running = run(cwd, ['--allow-write', 'tool']);
  await eventually(() => existsSync(join(cwd, '.eslintcache'))).toBe(true);
  running.kill('SIGINT');
  expect((await running).signal).toBe('SIGINT');
  expect(['kept', 'threaded', 'swapped'].map((name) => readFileSync(join(cwd, name), 'utf8') === cwd)).toEqual([
    true,
    true,
    false,
  ]);
});

test('prettier gives what it gives in Node, with a linked node_modules and a dotfile of code above', async () => {
  const root = folder({
    'package.json': { workspaces: ['*'] },
    '.prettierrc.cjs': 'module.exports = { semi: false };',
    node_modules: link(join(ROOT, 'node_modules')),
    'a/package.json': {},
  });
  const [cwd, args, input] = [join(root, 'a'), ['--stdin-filepath', join(root, 'a/b.js')], 'a( 1 );'];
  const plain = await execa(join(ROOT, 'node_modules/.bin/prettier'), args, { cwd, input, stripFinalNewline: false });
  const { stdout, stderr } = await run(cwd, ['prettier', ...args], { input });
  expect([plain.stdout, stdout, stderr]).toEqual(['a(1)\n', 'a(1)\n', '']);
});
