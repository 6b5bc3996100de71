import { linkSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { codeOf, folder, host, link, start } from '../../support/index.js';

/** An interpreter that starts in a new folder with these files. `try` gives a result or an error's code. */
async function inFolder(files, rules, options) {
  const cwd = folder(files);
  const interp = await start({ cwd, policy: { fs: rules }, ...options });
  await interp.eval('var fs = require("fs")');
  return Object.assign(interp, {
    dir: cwd,
    try: (code) => interp.eval(`try { ${code} } catch (error) { error.code }`),
    read: (name) => readFileSync(join(cwd, name), 'utf8'),
  });
}
const open = (dir, settings) => ({ dir, access: 'readwrite', ...settings });

describe('a file that is renamed while it is open', () => {
  test.each([
    [{}, 'fs.writeSync(fd, "x".repeat(20))', 20],
    [{ maxBytes: 10 }, 'fs.writeSync(fd, "x".repeat(20))', 'EDQUOT'],
    [{ maxBytes: 10 }, 'fs.ftruncateSync(fd, 20)', 'EDQUOT'],
    [{ exclusive: true }, 'fs.writeSync(fd, "x")', 'EACCES'],
    [{}, 'fs.readSync(fd, Buffer.alloc(1))', 0],
    [{ access: 'write' }, 'fs.readSync(fd, Buffer.alloc(1))', 'EACCES'],
  ])('into %o: %s gives %s', async (settings, act, expected) => {
    const interp = await inFolder({ 'a/': '', 'b/': '' }, [open('a'), open('b', settings)]);
    await interp.eval('var fd = fs.openSync("a/f", "w+"); fs.renameSync("a/f", "b/f")');
    expect(await interp.try(act)).toBe(expected);
  });

  test('taints when it is read in a folder that taints', async () => {
    const interp = await inFolder({ 'a/f': 'x', 'b/': '' }, [open('a'), open('b', { taint: true })]);
    await interp.eval('var fd = fs.openSync("a/f"); fs.renameSync("a/f", "b/f")');
    expect(interp.tainted).toBe(false);
    await interp.eval('fs.readFileSync(fd)');
    expect(interp.tainted).toBe(true);
  });

  test('follows its folder, whichever interpreter moves it', async () => {
    const mover = await inFolder({ 'a/sub/': '', 'b/': '' }, [open('.')]);
    const writer = await start({ cwd: mover.dir, policy: { fs: [open('a'), open('b', { maxBytes: 1 })] } });
    await writer.eval('var fs = require("fs"), fd = fs.openSync("a/sub/f", "w"); fs.writeSync(fd, "free")');
    await mover.eval('fs.renameSync("a/sub", "b/sub")');
    expect(await codeOf(writer.eval('fs.writeSync(fd, "more")'))).toBe('EDQUOT');
  });

  test('is not confused with a later file of the same name', async () => {
    const interp = await inFolder({ 'a/': '', 'b/': '' }, [open('a', { maxBytes: 1 }), open('b')]);
    await interp.eval(`var fd = fs.openSync('a/f', 'w');
      fs.unlinkSync('a/f'); fs.writeFileSync('a/f', ''); fs.renameSync('a/f', 'b/f')`);
    expect(await interp.try('fs.writeSync(fd, "more")')).toBe('EDQUOT');
  });
});

test('a rename does not open what dotfiles or subdirs close to reading', async () => {
  const rules = [open('.', { access: 'write' }), open('.', { access: 'read', dotfiles: false, subdirs: false })];
  const interp = await inFolder({ '.env': '', 'sub/f': '', plain: '' }, rules);
  const move = (from) => interp.try(`fs.renameSync("${from}", "shown")`);
  expect([await move('.env'), await move('sub/f'), await move('plain')]).toEqual(['EACCES', 'EACCES', undefined]);
});

test('a scope that is exclusive stops writes to an old file that is open', async () => {
  const interp = await inFolder({ f: 'old' }, [open('.')]);
  await interp.eval('var fd = fs.openSync("f", "r+")');
  const write = () => interp.try('fs.writeSync(fd, "x")');
  expect([await interp.withPolicy({ fs: [open('.', { exclusive: true })] }, write), await write()]).toEqual([
    'EACCES',
    1,
  ]);
});

test('a quota counts the hole that a write leaves after a truncation', async () => {
  const interp = await inFolder({ f: 'x'.repeat(100) }, [open('.', { maxBytes: 10 })]);
  await interp.eval('var fd = fs.openSync("f", "r+"); fs.readFileSync(fd); fs.ftruncateSync(fd, 0)');
  expect([await interp.try('fs.writeSync(fd, "x")'), await interp.try('fs.writeSync(fd, "x", 0)')]).toEqual([
    'EDQUOT',
    1,
  ]);
});

test.each([
  [{ exclusive: true }, 'w'],
  [{ exclusive: true }, 'a'],
  [{}, 'wx'],
])('a failed write under %o with flag %s leaves no file', async (settings, flag) => {
  const interp = await inFolder({}, [open('.', { maxBytes: 1.5e6, ...settings })]);
  const write = (size) => interp.try(`fs.writeFileSync("f", "x".repeat(${size}), { flag: "${flag}" })`);
  expect([await write(3e6), readdirSync(interp.dir)]).toEqual(['EDQUOT', []]);
  expect([await write(1), await write(2), readdirSync(interp.dir), interp.read('f')]).toEqual([
    undefined,
    'EEXIST',
    ['f'],
    'x',
  ]);
});

test('nothing is changed through a hard link', async () => {
  const interp = await inFolder({ outside: 'kept', 'in/single': '' }, [open('in')]);
  linkSync(join(interp.dir, 'outside'), join(interp.dir, 'in/linked'));
  for (const act of ['appendFileSync(path, "x")', 'truncateSync(path)', 'openSync(path, "w")', 'openSync(path, 512)']) {
    const on = (name) => interp.try(`var path = "in/${name}"; void fs.${act}`);
    expect([await on('linked'), await on('single')], act).toEqual(['EACCES', undefined]);
  }
  await interp.eval('fs.writeFileSync("in/linked", "new")');
  expect([interp.read('outside'), interp.read('in/linked')]).toEqual(['kept', 'new']);
});

test('a draft is closed to guests', async () => {
  const draft = `.safe-interp-${crypto.randomUUID()}.tmp`;
  const interp = await inFolder({ [draft]: '', '.other.tmp': '' }, [open('.')]);
  expect([await interp.try('fs.readdirSync(".")'), await interp.try(`fs.unlinkSync("${draft}")`)]).toEqual([
    ['.other.tmp'],
    'EACCES',
  ]);
});

test("an interruption closes the files of whole-file calls, and not the guest's own", async () => {
  const interp = await inFolder({ f: 'x' }, [open('.')], { limits: { onTimeout: 'interrupt' } });
  await interp.eval('var own = fs.openSync("f"), data = Buffer.alloc(3e6)');
  for (const act of ['writeFileSync("g", data)', 'readFileSync("f")', 'copyFileSync("f", "g")']) {
    for (let round = 0; round < 4; round++) {
      expect(await codeOf(interp.eval(`for (;;) fs.${act}`, { timeMs: 30 }))).toBe('ERR_LIMIT_TIME');
      await interp.eval('0');
    }
  }
  const room = 'var room = 0; try { for (;; room++) fs.openSync("f") } catch {} room';
  expect([await interp.eval('fs.readFileSync(own, "utf8")'), await interp.eval(room)]).toEqual(['x', 63]);
  expect(readdirSync(interp.dir).filter((name) => name.endsWith('.tmp'))).toEqual([]);
});

describe('a host that ends during a write leaves no draft', () => {
  const raise = (name) => `process.kill(process.pid, '${name}')`;
  const ifAlone = `process.on('SIGTERM', function last() {
    if (process.listenerCount('SIGTERM') === 1) process.off('SIGTERM', last), ${raise('SIGTERM')};
  })`;
  test.each([
    ['exit', '', 'process.exit(3)', { exitCode: 3 }],
    ...['SIGINT', 'SIGTERM', 'SIGHUP'].map((signal) => [signal, '', raise(signal), { signal }]),
    [
      'its own handler',
      `process.once('SIGINT', () => setTimeout(process.exit, 50, 4))`,
      raise('SIGINT'),
      { exitCode: 4 },
    ],
    ['a handler that acts only if it is alone', ifAlone, raise('SIGTERM'), { signal: 'SIGTERM' }],
  ])('%s', async (_name, setUp, end, expected) => {
    const dir = folder({ f: 'old' });
    const result = await host(`import { readdirSync } from 'node:fs';
      ${setUp};
      const cwd = ${JSON.stringify(dir)};
      const interp = await new Supervisor().create({ cwd, policy: { fs: [{ dir: '.', access: 'write' }] } });
      interp.eval('for (const data = Buffer.alloc(2e7); ; ) require("fs").writeFileSync("f", data)');
      const poll = setInterval(() => readdirSync(cwd).length > 1 && (clearInterval(poll), ${end}), 1);`);
    expect(result).toMatchObject(expected);
    expect(readdirSync(dir)).toEqual(['f']);
  });
});

test('a host with no descriptors left fails the one request', async () => {
  const result = await host(`import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    const cwd = ${JSON.stringify(folder({ f: 'old' }))};
    const interp = await new Supervisor({ log() {} }).create({ cwd, policy: { fs: [{ dir: '.', access: 'readwrite' }] } });
    await interp.eval('var fs = require("fs")');
    const { openSync } = fs, codes = [];
    let left;
    fs.openSync = (path, ...rest) => {
      if (/si-test|self.fd/.test(path) && left-- === 0) throw Object.assign(new Error(), { code: 'EMFILE' });
      return openSync(path, ...rest);
    };
    syncBuiltinESMExports();
    for (let turn = 0; codes.at(-1) !== 'done'; turn++) {
      left = turn;
      codes.push(await interp.eval('fs.copyFileSync("f", "g"), "done"').catch((error) => error.code));
    }
    const held = fs.readdirSync('/proc/self/fd').filter((fd) => fs.existsSync('/proc/self/fd/' + fd) && fs.readlinkSync('/proc/self/fd/' + fd).startsWith(cwd));
    console.log(JSON.stringify([[...new Set(codes)], held, fs.readdirSync(cwd)]));`);
  expect(JSON.parse(result.stdout)).toEqual([['EMFILE', 'done'], [], ['f', 'g']]);
});

test('large truncations and listings, which leave the thread, give the same results', async () => {
  const interp = await inFolder({ 'many/': '' }, [open('.')]);
  for (let index = 0; index < 4200; index++) writeFileSync(join(interp.dir, `many/${index}`), '');
  const sizes = await interp.eval(`const fd = fs.openSync('f', 'w'), size = () => fs.statSync('f').size;
    [(fs.ftruncateSync(fd, 2e7), size()), (fs.writeSync(fd, 'x', 4e7), size()), (fs.openSync('f', 'w'), size())]`);
  expect([sizes, await interp.eval('fs.readdirSync("many").length')]).toEqual([[2e7, 4e7 + 1, 0], 4200]);
});

test('the walk of one path is bounded', async () => {
  const deep = 'd/'.repeat(200);
  const links = Array.from({ length: 30 }, (_, index) => [`${deep}${index}`, link(index ? `${index - 1}` : '.')]);
  const interp = await inFolder(Object.fromEntries(links), [open('.')]);
  mkdirSync(join(interp.dir, 'd/'.repeat(700)), { recursive: true });
  const stat = (path) => interp.try(`fs.statSync("${path}").isDirectory()`);
  expect(await Promise.all([`${deep}0`, `${deep}29`, 'd/'.repeat(700)].map(stat))).toEqual([
    true,
    'ENAMETOOLONG',
    'ENAMETOOLONG',
  ]);
});
