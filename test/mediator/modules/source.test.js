import { mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, failure, folder, link, start, wasmWith } from '../../support/index.js';

const attempt = (interp, code) => interp.eval(`try { ${code} } catch (error) { error.code + ': ' + error.message }`);
const DENIED = 'EACCES: permission denied';

test('source runs a file of a listed folder and gives its last value', async () => {
  const dir = folder({
    'mes données/real/lib.js': 'var loaded = source(library + "/other file.js") + 1; loaded',
    'mes données/real/other file.js': 'if (true) return 41;\n0',
    'mes données/real/inner.js': link('other file.js'),
    'mes données/real/typed.ts': 'enum E { a = 3 }\nconst n: number = E.a; n',
    listed: link('mes données/real'),
  });
  const interp = await start({ accessPath: [join(dir, 'listed')] });
  const names = ['$p(:0:)/lib.js', '/$p(:0:)/.//inner.js', '$p(:0:)/typed.ts'];
  expect(await interp.eval(`${JSON.stringify(names)}.map((name) => source(name))`)).toEqual([42, 41, 3]);
  expect(await interp.get('loaded')).toBe(42);
  expect(interp.supervisor.errors()).toBe('');
});

describe('refusals', () => {
  async function setUp() {
    const dir = folder({
      'secret.js': '"secret"',
      'in/ok.js': '"ok"',
      'in/a..b.js': '1',
      'in/.hidden.js': '1',
      'in/notes.txt': '1',
      'in/sub/deep.js': '1',
      'in/dir.js/': '',
      'in/out.js': link('../secret.js'),
      'in/dangling.js': link('../absent.js'),
      'in/to-dotfile.js': link('.hidden.js'),
      'in/to-text.js': link('notes.txt'),
      'in/device.js': link('/dev/zero'),
      'in/huge.js': '',
    });
    truncateSync(join(dir, 'in/huge.js'), 5e9);
    await execa('mkfifo', [join(dir, 'in/fifo.js')]);
    return { dir, interp: await start({ accessPath: [join(dir, 'in')] }) };
  }

  test('the guest gets a plain refusal, and the log the whole story', async () => {
    const { dir, interp } = await setUp();
    const cases = [
      [join(dir, 'in/ok.js'), DENIED, 'not in access_path'],
      ['ok.js', DENIED, 'not in access_path'],
      ['', DENIED, 'not in access_path'],
      ['$p(:1:)/ok.js', DENIED, 'not in access_path'],
      ['$p(:00:)/ok.js', DENIED, 'not in access_path'],
      ['$p(:0:)/sub/deep.js', DENIED, `"${dir}/in/sub/deep.js": not in access_path`],
      ['$p(:0:)/../secret.js', DENIED, 'invalid characters in path'],
      ['$p(:0:)/a..b.js', DENIED, 'invalid characters in path'],
      ['$p(:0:)/ok.js\0', DENIED, 'invalid characters in path'],
      ['$p(:0:)/.hidden.js', DENIED, 'dotfiles are closed'],
      ['$p(:0:)/notes.txt', DENIED, 'not a kind of file'],
      ['$p(:0:)/dir.js', DENIED, `"${dir}/in/dir.js": is a directory`],
      ['$p(:0:)/out.js', DENIED, 'a symlink that leads out'],
      ['$p(:0:)/dangling.js', DENIED, 'a symlink that leads out'],
      ['$p(:0:)/to-dotfile.js', DENIED, 'a symlink leads to a file outside'],
      ['$p(:0:)/to-text.js', DENIED, 'a symlink leads to a file outside'],
      ['$p(:0:)/device.js', DENIED, 'a symlink that leads out'],
      ['$p(:0:)/fifo.js', DENIED, 'is not a regular file'],
      ['$p(:0:)/huge.js', 'EFBIG: file too large (over 67108864 bytes)', 'too large'],
      ['$p(:0:)/absent.js', 'ENOENT: no such file or directory', `"${dir}/in/absent.js": no such file or directory`],
    ];
    for (const [path, seen, logged] of cases) {
      interp.supervisor.lines.length = 0;
      expect(await attempt(interp, `source(${JSON.stringify(path)})`), path).toBe(seen);
      expect(interp.supervisor.lines, path).toEqual([
        { level: 'error', interp: 'interp0', message: expect.stringContaining(logged) },
      ]);
    }
    const token = await interp.addToAccessPath(dir);
    expect(await interp.eval(`source('${token}/secret.js')`)).toBe('secret');
  });

  test('wrong arguments and a throwing script', async () => {
    const interp = await start({
      accessPath: [folder({ 'throws.js': 'var before = 1;\nthrow new Error("its own")' })],
    });
    expect((await failure(interp.eval('source()'))).message).toContain('wrong # args');
    expect((await failure(interp.eval('source("$p(:0:)/throws.js")'))).stack).toContain(
      'its own\n    at $p(:0:)/throws.js:2:7',
    );
    expect(await interp.get('before')).toBe(1);
    expect(interp.supervisor.errors()).toContain('its own');
  });

  test('a guest cannot forge a line in the log', async () => {
    const interp = await start();
    await attempt(interp, 'source("x\\nNOTICE for child a : Created\\r\\x1b[2K\\u2028" + "y".repeat(4000))');
    expect(interp.supervisor.errors()).toMatch(/^"x\\u000aNOTICE for child a : Created\\u000d\\u001b\[2K\\u2028y+…$/);
  });

  test('a file that is swapped for a link between check and read leads nowhere', async () => {
    const dir = folder({ 'secret.js': '"secret"', 'in/': '' });
    const swap = `const fs = require('fs'); for (;;) {
      fs.writeFileSync('file', '"ok"'); fs.renameSync('file', 'in/a.js'); fs.symlinkSync('../secret.js', 'link'); fs.renameSync('link', 'in/a.js') }`;
    const swapper = execa(process.execPath, ['-e', swap], { cwd: dir, reject: false });
    onTestFinished(() => (swapper.kill('SIGKILL'), swapper));
    const interp = await start({ accessPath: [join(dir, 'in')] }, { log: undefined });
    const seen = await interp.eval(`const seen = new Set();
      for (let i = 0; i < 5000 || !seen.has('ok') || !seen.has('EACCES'); i++) try { seen.add(source('$p(:0:)/a.js')) } catch (error) { seen.add(error.code) }
      seen`);
    expect(seen).not.toContain('secret');
  });
});

describe('files as people save them', () => {
  const text = '#!/usr/bin/env node\r\n`é\r\n😀` + new Error().stack.split("\\n")[1].replace(/.*js/, "")';
  const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le');

  test.each([
    ['UTF-8', text],
    ['UTF-8 with a mark', `\ufeff${text}`],
    ['UTF-16LE', utf16],
    ['UTF-16BE', Buffer.from(utf16).swap16()],
  ])('%s runs like a clean file', async (_name, content) => {
    const dir = folder({ 'a.js': content });
    const interp = await start({ accessPath: [dir] });
    expect([await interp.eval('source("$p(:0:)/a.js")'), await interp.evalFile(join(dir, 'a.js'))]).toEqual([
      'é\n😀:3:7',
      'é\n😀:3:7',
    ]);
  });

  test.each([
    [Buffer.from('1;\n2;\n"café"\n4', 'latin1'), 'not valid UTF-8 (line 3); save the file as UTF-8'],
    [Buffer.from('"text"', 'utf16le'), 'UTF-16 without a byte order mark'],
    [utf16.subarray(0, -1), 'not valid UTF-16'],
    [Buffer.of(0xff, 0xfe, 0, 0, 49, 0, 0, 0), 'UTF-32'],
  ])('bytes that are not text are named: %#', async (content, cause) => {
    const dir = folder({ 'a.js': content });
    const interp = await start({ accessPath: [dir] });
    for (const run of [
      () => interp.eval('source("$p(:0:)/a.js")'),
      () => interp.import('$p(:0:)/a.js'),
      () => interp.evalFile(join(dir, 'a.js')),
    ]) {
      expect((await failure(run())).message).toContain(cause);
    }
  });
});

test('tokens follow the access path, and never take a new meaning', async () => {
  const dir = folder({ 'a/f.js': '"a"', 'b/f.js': '"b"' });
  const [a, b, later] = ['a', 'b', 'later'].map((name) => join(dir, name));
  const interp = await start({ accessPath: [a] });
  expect([
    await interp.addToAccessPath(b),
    await interp.addToAccessPath(`${b}/`),
    await interp.addToAccessPath(later),
  ]).toEqual(['$p(:1:)', '$p(:1:)', '$p(:2:)']);
  mkdirSync(later);
  writeFileSync(join(later, 'f.js'), '"later"');
  expect(await interp.eval('autoPath.map((token) => source(token + "/f.js"))')).toEqual(['a', 'b', 'later']);
  await interp.configure({ accessPath: [b] });
  expect([interp.findInAccessPath(b), await interp.get('library')]).toEqual(['$p(:1:)', '$p(:1:)']);
  expect(() => interp.findInAccessPath(a)).toThrow(`${a} not found in access path`);
  expect(await attempt(interp, 'autoPath.push("$p(:0:)"); source("$p(:0:)/f.js")')).toBe(DENIED);
});

test('strictNames allows fourteen characters and one dot', async () => {
  const names = ['fourteen-ch.js', 'fifteen-char.js', 'a.min.js'];
  const interp = await start({ accessPath: [folder(Object.fromEntries(names.map((name) => [name, '1'])))] });
  const all = () => Promise.all(names.map((name) => attempt(interp, `source('$p(:0:)/${name}')`)));
  expect(await all()).toEqual([1, 1, 1]);
  await interp.configure({ strictNames: true });
  expect(await all()).toEqual([1, DENIED, DENIED]);
});

test('exit ends that interpreter, and cannot be caught', async () => {
  const interp = await start();
  expect((await failure(interp.eval('exit("soon")'))).name).toBe('TypeError');
  expect(await codeOf(interp.eval('try { exit(3) } finally { console.log("went on") }'))).toBe('ERR_EXITED');
  expect([await interp.closed, interp.printed.stdout]).toEqual([{ reason: 'exit', exitCode: 3 }, '']);
});

describe('load', () => {
  const libraries = () =>
    folder({
      'libcalc1.2.wasm': wasmWith('Calc_SafeInit'),
      'unsafe.wasm': wasmWith('Unsafe_Init'),
      'sad.wasm': wasmWith('Sad_SafeInit', 1),
      'junk.wasm': 'junk',
      'addon.node': '',
    });

  test('runs the safe entry point once, and gives the exports', async () => {
    const interp = await start({ accessPath: [libraries()] });
    expect(
      await interp.eval(
        'const calc = load("$p(:0:)/libcalc1.2.wasm"); [calc.add(2, 3), load("$p(:0:)/libcalc1.2.wasm", "Calc").inits()]',
      ),
    ).toEqual([5, 1]);
  });

  test('refuses the rest, with no real path', async () => {
    const dir = libraries();
    const interp = await start({ accessPath: [dir] });
    const results = await Promise.all(
      ['unsafe.wasm', 'sad.wasm', 'junk.wasm', 'absent.wasm', 'addon.node'].map((name) =>
        attempt(interp, `load('$p(:0:)/${name}')`),
      ),
    );
    expect(results).toEqual(
      [/no Unsafe_SafeInit/, /Sad_SafeInit failed/, /magic word/, /^ENOENT/, /^EACCES/].map((pattern) =>
        expect.stringMatching(pattern),
      ),
    );
    expect(results.join()).not.toContain(dir);
    expect(interp.supervisor.errors()).toContain('no Unsafe_SafeInit');
    expect(await attempt(interp, `load('${dir}/libcalc1.2.wasm')`)).toBe(DENIED);
  });

  test('static packages can be turned off, and files still load', async () => {
    const statics = {
      common: 'exports.kind = "common"',
      modern: 'import { sep } from "node:path"; export const kind = sep',
    };
    const interp = await start({ accessPath: [libraries()] }, { statics });
    expect(
      await interp.eval(
        '[load("", "path") === require("node:path"), load("", "common").kind, (await import("modern")).kind]',
      ),
    ).toEqual([true, 'common', '/']);
    expect(await attempt(interp, 'load("")')).toContain('needs a file name or');
    expect(await attempt(interp, 'load("", "absent")')).toContain('ENOENT');
    await interp.configure({ statics: false });
    for (const code of ['load("", "common")', 'require("path")', 'await import("node:os")'])
      expect(await attempt(interp, code)).toBe(`${DENIED} (static package)`);
    expect(await interp.eval('load("$p(:0:)/libcalc1.2.wasm").add(Buffer.of(1)[0], 1)')).toBe(2);
  });

  test('into a sub-interpreter only if nested is on, which is checked first', async () => {
    const interp = await start({ accessPath: [libraries()], permit: ['interp'] });
    await interp.eval('interp.create("kid")');
    expect(await attempt(interp, 'load("/nowhere.wasm", "X", "absent")')).toBe(`${DENIED} (nested load)`);
    await interp.configure({ nested: true });
    expect(
      await interp.eval(
        'load("$p(:0:)/libcalc1.2.wasm", "Calc", "kid"); load("", "path", "kid"); interp.eval("kid", "Calc.add(1, 2) + path.sep")',
      ),
    ).toBe('3/');
  });
});
