import { existsSync, readFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cli, folder, listening, ROOT } from '../support/index.js';

const outcome = ({ exitCode, stdout, stderr }) => [exitCode, stdout, stderr];
const saying = (text) => expect.stringContaining(text);

test.each([
  [['eval', '1 + 1'], 0, '2\n', ''],
  [['eval', 'console.log("a"); console.error("b"); ({ c: new Map() })'], 0, 'a\n{ c: Map(0) {} }\n', 'b\n'],
  [['eval', '--json', 'console.log("a"); ({ b: [1n, "c"] })'], 0, '{"b":[{"$bigint":"1"},"c"]}\n', 'a\n'],
  [['eval', 'setTimeout(console.log, 30, "late"); undefined'], 0, 'late\n', ''],
  [['eval', 'exit(7)'], 7, '', ''],
  [['eval', 'let a;\n  a.b'], 1, '', saying('<eval>:2\n  a.b\n    ^\n\nTypeError')],
  [['eval', 'throw { a: 1 }'], 1, '', 'Uncaught { a: 1 }\n'],
  [['eval', 'setInterval(() => { throw new Error("stray") }); undefined'], 1, '', saying('Error: stray')],
  [['eval', 'for (;;);', '--time', '200'], 124, '', saying('raise --time')],
  [['eval', '--time=0.3s', 'setInterval(() => {}, 10); undefined'], 124, '', saying('300 ms')],
  [['eval', '--cpu', '300', 'for (;;);'], 124, '', saying('CPU')],
  [['eval', '--memory', '32', 'for (const all = []; ; ) all.push([])'], 137, '', saying('32 MB')],
  [['eval', '--deny', 'loop,class', 'for (;;);'], 1, '', saying("'loop' trapped")],
  [['eval', '--env', 'A=b=c', '--json', 'process.env'], 0, '{"A":"b=c"}\n', ''],
  [['eval', '--verbose', '1'], 0, '1\n', saying('NOTICE for child interp0 : Created\n')],
  [['--version'], 0, `${JSON.parse(readFileSync(join(ROOT, 'package.json'))).version}\n`, ''],
  [['--help'], 0, saying('124'), ''],
  [['run', '--help'], 0, saying('--allow-read='), ''],
  [[], 2, '', saying('Usage')],
  [['evil', '1'], 2, '', saying('Did you mean eval')],
  [['eval'], 2, '', saying('missing required argument')],
  [['eval', '--time', 'soon', '1'], 2, '', saying('Give milliseconds')],
  [['eval', '--memory', '1', '1'], 2, '', saying('at least 16')],
  [['eval', '--access-path', '/no/such', '1'], 2, '', saying('is not a folder')],
  [['eval', '--package', 'no-such', '1'], 2, '', saying('install it')],
  [['run', 'absent.js'], 2, '', saying('no such file')],
])('safe-interp %j ends with %i', async (args, ...expected) => {
  expect(outcome(await cli(args))).toEqual(expected);
});

test("a guest's control sequences are shown, not obeyed, unless --raw", async () => {
  const code =
    'const text = "\\x1b]0;x\\x07\\x9b2J\\r\\u202e\\t\\r\\n"; console.log(text); setTimeout(() => { throw new Error(text) }); text';
  const { stdout, stderr } = await cli(['eval', code]);
  expect(stdout).toBe('\\u001b]0;x\\u0007\\u009b2J\\u000d\\u202e\t\r\n\n'.repeat(2));
  expect(stderr).toContain('Error: \\u001b]0;');
  expect((await cli(['eval', '--raw', code])).stdout).toContain('\x1b]0;x\x07');
});

describe('run', () => {
  test('gives a file its folder, its arguments and its pending work', async () => {
    const cwd = folder({
      'secret.js': '',
      'my plugin/main.js': `const { typed } = require('./lib/typed.ts');
        console.log(source('$p(:0:)/second.js'), typed, process.argv.slice(2), require.main === module);
        try { require('../secret.js') } catch (error) { console.log(error.code) }
        setTimeout(() => (process.exitCode = 5), 20); process.on('exit', () => console.log('bye'))`,
      'my plugin/second.js': '"second"',
      'my plugin/lib/typed.ts': 'export const typed: number = 1',
    });
    expect(outcome(await cli(['run', 'my plugin/main.js', 'a', '--time', '-noStatics'], { cwd }))).toEqual([
      5,
      "second 1 [ 'a', '--time', '-noStatics' ] true\nEACCES\nbye\n",
      '',
    ]);
  });

  test("shows an error's source line, but no line of a file that a stack only claims", async () => {
    const cwd = folder({
      'a.mjs': 'import "./b.ts"',
      'b.ts': 'type A = 1;\r\n\tthrow new Error("bad");',
      '.env': 'SECRET',
      'forge.js': 'throw Object.assign(new Error(), { stack: "x\\n    at $p(:0:)/.env:1:1" })',
    });
    expect(outcome(await cli(['run', 'a.mjs'], { cwd }))).toEqual([
      1,
      '',
      'b.ts:2\n\tthrow new Error("bad");\n\t      ^\n\nError: bad\n    at Object.<anonymous> (/$p(:0:)/b.ts:2:8)\n',
    ]);
    expect((await cli(['run', 'forge.js'], { cwd })).stderr).not.toContain('SECRET');
  });

  test('takes a folder, a package, and a script of any name', async () => {
    const cwd = folder({
      'app/package.json': { main: 'start.js' },
      'app/start.js': 'module.exports = require("fs").readdirSync(__dirname)',
      tool: '#!/usr/bin/env node\nconsole.log(process.argv[2])',
    });
    expect((await cli(['run', '--json', 'app'], { cwd })).stdout).toBe('["package.json","start.js"]\n');
    expect((await cli(['run', 'tool', 'x'], { cwd })).stdout).toBe('x\n');
    expect((await cli(['run', 'semver', '1.2.3', '-i', 'major'], { cwd: ROOT })).stdout).toBe('2.0.0\n');
    expect((await cli(['eval', '--package', 'semver', 'require("semver").major("3.0.0")'], { cwd: ROOT })).stdout).toBe(
      '3\n',
    );
  });
});

test.each([
  [['-accessPath', 'a {b c}'], 'accessPath=(/a /b c) staticsok=1 nestedok=0'],
  [['-A', 'b c', '-s', 'off', '-NESTED', '1'], 'accessPath=(/b c) staticsok=0 nestedok=1'],
  [['-a', 'b c', '-acc', 'a', '-noStat', '-statics', '0', '-nestedL'], 'accessPath=(/a) staticsok=0 nestedok=1'],
  [['-a', 'a {b c}', '-autoPath', 'b c'], 'has been set to {$p(:1:)}'],
  [['-ne', '1'], 'ambiguous option -ne: it could be -nested or -nestedLoadOk'],
  [['-statics', 'perhaps'], 'takes a boolean'],
  [['-noStatics', '-statics', '1'], 'conflicting values'],
  [['-bogus'], 'unknown option'],
])("Tcl's spelling %j", async (options, expected) => {
  const cwd = folder({ 'a/': '', 'b c/': '' });
  expect((await cli(['eval', '--verbose', ...options, '1'], { cwd })).stderr.replaceAll(cwd, '')).toContain(expected);
});

describe('policy', () => {
  test('--allow-read and --allow-write take relative paths, as the guest does', async () => {
    const cwd = folder({
      'data/in.txt': 'text',
      'other.txt': '',
      'copy.js': 'const fs = require("fs"); fs.mkdirSync("out"); fs.copyFileSync(process.argv[2], "out/copy.txt")',
    });
    expect((await cli(['run', 'copy.js', 'data/in.txt'], { cwd })).stderr).toContain('EACCES');
    expect(
      (await cli(['run', '--allow-read=data', '--allow-write=out', 'copy.js', 'data/in.txt'], { cwd })).exitCode,
    ).toBe(0);
    expect(readFileSync(join(cwd, 'out/copy.txt'), 'utf8')).toBe('text');
    const read = (flag) => cli(['eval', flag, 'require("fs").existsSync("other.txt")'], { cwd });
    expect([(await read('--allow-read=data')).stdout, (await read('--allow-read')).stdout]).toEqual([
      'false\n',
      'true\n',
    ]);
  });

  test('tokens follow the command line, and an absolute argument arrives as one', async () => {
    const cwd = folder({
      'sub/': '',
      'show.js': 'console.log(process.argv.slice(2), require("fs").readFileSync(process.argv[2], "utf8"))',
    });
    const file = join(folder({ 'a.txt': 'text' }), 'a.txt');
    expect((await cli(['run', `--allow-read=${file}`, 'show.js', file, '/etc/passwd'], { cwd })).stdout).toBe(
      "[ '/$p(:1:)', '/etc/passwd' ] text\n",
    );
  });

  test('--allow-net and --allow-run', async () => {
    const port = await listening(http.createServer((_request, response) => response.end('served')));
    const get = (flag) =>
      cli([
        'eval',
        flag,
        `fetch('http://127.0.0.1:${port}').then((response) => response.text(), (error) => error.code)`,
      ]);
    const outputs = await Promise.all(
      [
        `--allow-net=127.0.0.1:${port}`,
        `--allow-net=[::1],localhost:${port}`,
        `--allow-net=127.0.0.1:${port + 1}`,
        '--allow-net',
      ].map(get),
    );
    expect(outputs.map(({ stdout }) => stdout)).toEqual(['served\n', 'served\n', 'EACCES\n', 'EACCES\n']);
    expect(
      (await cli(['eval', '--allow-run=echo', 'String(require("child_process").execFileSync("echo", ["hi"]))'])).stdout,
    ).toBe('hi\n\n');
    expect(outcome(await cli(['eval', '--allow-run', '1']))).toEqual([2, '', saying('needs a list')]);
  });

  test('--policy reads JSON as people save it, and names what is wrong', async () => {
    const policy =
      '\ufeff{ // the rules\r\n "fs": [{ "dir": "data", "access": "read" },], /* and */ "exec": [{ "name": "say", "command": "echo", "args": ["a|b"] }] }';
    const cwd = folder({
      'conf/data/a': 'text',
      'conf/utf8.json': policy,
      'conf/utf16.json': Buffer.from(policy, 'utf16le'),
      'key.json': { fs: [{ dir: '.', acess: 'read' }] },
      'top.json': { conect: [] },
      'bad.json': '{\n"fs" []}',
    });
    const code =
      'const { spawnSync } = require("child_process"); [require("fs").readFileSync("conf/data/a", "utf8"), spawnSync("say", ["b"]).status, spawnSync("say", ["ab"]).error.code].join()';
    const run = async (file) => outcome(await cli(['eval', '--policy', file, code], { cwd }));
    for (const file of ['conf/utf8.json', 'conf/utf16.json'])
      expect(await run(file)).toEqual([0, 'text,0,EACCES\n', '']);
    for (const [file, problem] of Object.entries({
      'key.json': '"policy.fs[0].acess"',
      'top.json': '"policy.conect"',
      'bad.json': 'on line 2',
      'absent.json': 'no such file',
    })) {
      expect(await run(file)).toEqual([2, '', saying(problem)]);
    }
  });
});

test('mkindex writes an index that auto-loads, and runs nothing', async () => {
  const cwd = folder({
    'a.js':
      '\ufefffunction one() { var inner; return 1 }\nconst { two } = { two: 2 }; globalThis.three = 3; // function no() {}',
    'b.mts': 'export const four: number = 4; const hidden = 0',
    'c.js': 'function one() {}\nrequire("fs").writeFileSync("ran", "")',
  });
  expect(outcome(await cli(['mkindex', '.'], { cwd }))).toEqual([
    0,
    'jsIndex: 4 names in 3 files\n',
    saying('one is defined in a.js and in c.js'),
  ]);
  expect(JSON.parse(readFileSync(join(cwd, 'jsIndex')))).toEqual({
    one: 'a.js',
    two: 'a.js',
    three: 'a.js',
    four: 'b.mts',
  });
  expect([
    (await cli(['eval', '--access-path', '.', 'one() + two + three + four'], { cwd })).stdout,
    existsSync(join(cwd, 'ran')),
  ]).toEqual(['10\n', false]);
  expect(outcome(await cli(['mkindex', folder({ 'bad.js': '\nfunction (' })]))).toEqual([1, '', saying('bad.js:2')]);
});
