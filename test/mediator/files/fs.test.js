import { chmodSync, existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, eventually, failure, folder, link, start } from '../../support/index.js';

/** Gives an interpreter with `fs`, and each rule's token as `dirs[n]`. `try` gives a result or an error's code. */
async function granting(...rules) {
  const interp = await start({ policy: { fs: rules } });
  await interp.set(
    'dirs',
    rules.map(({ dir }) => interp.findInAccessPath(dir)),
  );
  await interp.eval('var fs = require("fs"), dir = dirs[0]');
  const attempt = (code) => interp.eval(`try { ${code} } catch (error) { error.code }`);
  return Object.assign(interp, { try: attempt, tryAll: (...codes) => Promise.all(codes.map(attempt)) });
}

const contentOf = (dir) =>
  readdirSync(dir, { recursive: true })
    .sort()
    .map((name) => [name, statSync(join(dir, name)).isFile() && readFileSync(join(dir, name), 'utf8')]);

describe("against Node's own fs", () => {
  /** Runs on both sides. */
  async function perform(fs, dir, form, [name, paths, ...rest]) {
    const args = [...paths.map((path) => `${dir}/${path}`), ...rest];
    const byCallback = () =>
      new Promise((resolve, reject) => fs[name](...args, (error, value) => (error ? reject(error) : resolve(value))));
    try {
      const result = await (form === 'sync'
        ? fs[`${name}Sync`](...args)
        : form === 'promise'
          ? fs.promises[name](...args)
          : byCallback());
      if (result?.isFile) return [result.isFile(), result.isDirectory(), result.isFile() && result.size];
      return Array.isArray(result)
        ? result.sort()
        : typeof result === 'string'
          ? result.replace(/^.*(:\)|si-test-\w+)/, '')
          : result;
    } catch (error) {
      return error.code;
    }
  }

  test('random operations give the same results, codes and files', async () => {
    const path = fc.constantFrom('a', 'b', 'd', 'd/a', 'd/e', 'd/e/é f');
    const text = fc.constantFrom('', 'text', 'é'.repeat(20));
    const operation = (name, paths, ...rest) =>
      fc.tuple(fc.constant(name), fc.tuple(...Array(paths).fill(path)), ...rest);
    const operations = fc.oneof(
      operation('writeFile', 1, text, fc.constantFrom({}, { flag: 'wx' }, { flag: 'r+' }, { flag: 'a' })),
      operation('appendFile', 1, text),
      operation('readFile', 1, fc.constantFrom('utf8', 'hex')),
      operation('mkdir', 1, fc.constantFrom({}, { recursive: true })),
      operation('readdir', 1, fc.constantFrom({}, { recursive: true })),
      operation('rm', 1, fc.constantFrom({}, { recursive: true }, { force: true })),
      operation('truncate', 1, fc.constantFrom(0, 2)),
      ...['stat', 'lstat', 'access', 'unlink', 'rmdir', 'realpath'].map((name) => operation(name, 1)),
      operation('rename', 2),
      operation('copyFile', 2).filter(([, [from, to]]) => from !== to && /a|b|f/.test(from)),
    );
    for (const form of ['sync', 'callback', 'promise']) {
      const [mine, theirs] = [folder(), folder()];
      const interp = await granting({ dir: mine, access: 'readwrite' });
      await interp.eval(`var perform = (...args) => (${perform})(fs, dir, ...args)`);
      for (const step of fc.sample(operations, { seed: form.length, numRuns: 500 })) {
        // Node deletes the target when it is asked to copy a folder.
        if (
          step[0] === 'copyFile' &&
          existsSync(join(theirs, step[1][0])) &&
          !statSync(join(theirs, step[1][0]), { throwIfNoEntry: false }).isFile()
        )
          continue;
        const expected = await perform(createRequire(import.meta.url)('fs'), theirs, form, step);
        expect(await interp.call('perform', [form, step]), `${form} ${JSON.stringify(step)}`).toEqual(expected);
      }
      expect(contentOf(mine)).toEqual(contentOf(theirs));
    }
  });

  test('descriptors, handles, streams and errors', async () => {
    async function exercise(require, dir) {
      const fs = require('fs');
      const seen = [];
      const fd = fs.openSync(`${dir}/a`, 'w+');
      const bytes = Buffer.alloc(6, '.');
      seen.push(
        fs.writeSync(fd, 'hello'),
        fs.writeSync(fd, Buffer.from('XYZ'), 1, 1, 0),
        fs.readSync(fd, bytes, 1, 4, 0),
        `${bytes}`,
        fs.fstatSync(fd).size,
      );
      fs.closeSync(fd);
      const handle = await fs.promises.open(`${dir}/a`, 'a+');
      await handle.write('!');
      seen.push((await handle.read({ position: 4 })).bytesRead, (await handle.stat()).isFile());
      await handle.close();
      await fs.promises.writeFile(`${dir}/large`, Buffer.alloc(3e6, 'abc'));
      await require('stream/promises').pipeline(
        fs.createReadStream(`${dir}/large`, { start: 1, end: 2e6 }),
        fs.createWriteStream(`${dir}/copy`),
      );
      seen.push(
        require('crypto')
          .createHash('md5')
          .update(fs.readFileSync(`${dir}/copy`))
          .digest('hex'),
      );
      fs.mkdirSync(`${dir}/x/y`, { recursive: true });
      fs.renameSync(`${dir}/a`, `${dir}/x/y/a`);
      fs.cpSync(`${dir}/x`, `${dir}/z`, { recursive: true });
      seen.push(
        fs.readFileSync(`${dir}/z/y/a`, 'utf8'),
        fs.readdirSync(`${dir}/z`, { withFileTypes: true }).map((entry) => [entry.name, entry.isDirectory()]),
      );
      const [error] = await require('events').once(fs.createReadStream(`${dir}/absent`), 'error');
      const renameError = await fs.promises.rename(`${dir}/absent`, `${dir}/b`).catch((thrown) => thrown);
      return [
        ...seen,
        ...[error, renameError].map((each) =>
          JSON.stringify([each.message, each.errno, each.syscall, each.path]).replaceAll(dir, ''),
        ),
      ];
    }
    const interp = await granting({ dir: folder(), access: 'readwrite' });
    expect(await interp.eval(`(${exercise})(require, dir)`)).toEqual(
      await exercise(createRequire(import.meta.url), folder()),
    );
  });
});

test('with no policy the guest is refused, and the log names the rule to add', async () => {
  const dir = folder({ 'data.txt': 'data' });
  const interp = await start({ accessPath: [dir] });
  expect(await failure(interp.eval('require("fs").readFileSync("$p(:0:)/data.txt")'))).toMatchObject({
    code: 'EACCES',
    message: "EACCES: permission denied, open '$p(:0:)/data.txt'",
  });
  expect(interp.supervisor.errors()).toContain(`add { dir: "${dir}", access: "read" } to policy.fs`);
});

test('read, write, subfolders and dotfiles are each their own right', async () => {
  const files = { a: 'a', 'sub/b': 'b', '.dot': 'dot' };
  const read = (name) => `fs.readFileSync(dir + "/${name}", "utf8")`;
  const acts = [
    read('a'),
    read('sub/b'),
    read('.dot'),
    'fs.readdirSync(dir).length',
    'fs.writeFileSync(dir + "/new", ""), "wrote"',
    'typeof fs.openSync(dir + "/a", "r+")',
    'fs.mkdirSync(dir + "/made"), "made"',
  ];
  const under = async (rule) => (await granting({ dir: folder(files), ...rule })).tryAll(...acts);
  expect(await under({ access: 'readwrite' })).toEqual(['a', 'b', 'dot', 3, 'wrote', 'number', 'made']);
  expect(await under({ access: 'read' })).toEqual(['a', 'b', 'dot', 3, 'EACCES', 'EACCES', 'EACCES']);
  expect(await under({ access: 'write' })).toEqual(['EACCES', 'EACCES', 'EACCES', 'EACCES', 'wrote', 'EACCES', 'made']);
  expect(await under({ access: 'readwrite', subdirs: false })).toEqual([
    'a',
    'EACCES',
    'dot',
    3,
    'wrote',
    'number',
    'EACCES',
  ]);
  expect(await under({ access: 'readwrite', dotfiles: false })).toEqual([
    'a',
    'b',
    'EACCES',
    2,
    'wrote',
    'number',
    'made',
  ]);
});

test('an exclusive folder takes new files and keeps its old ones', async () => {
  const dir = folder({ old: 'old' });
  const interp = await granting({ dir, access: 'readwrite', exclusive: true });
  const acts = [
    'writeFileSync(dir + "/new", "new")',
    'writeFileSync(dir + "/old", "")',
    'appendFileSync(dir + "/old", "x")',
    'truncateSync(dir + "/old")',
    'copyFileSync(dir + "/new", dir + "/old")',
    'unlinkSync(dir + "/old")',
    'renameSync(dir + "/new", dir + "/old")',
  ];
  expect(await interp.tryAll(...acts.map((act) => `fs.${act}`))).toEqual([
    undefined,
    'EEXIST',
    'EEXIST',
    'EEXIST',
    'EEXIST',
    'EACCES',
    'EACCES',
  ]);
  expect(contentOf(dir)).toEqual([
    ['new', 'new'],
    ['old', 'old'],
  ]);
});

test.each([
  ['inside', ['file', 'file', 'EACCES', 'EACCES', 'EACCES', 6]],
  ['ignore', ['ENOENT', 'ENOENT', 'ENOENT', 'ENOENT', 'ENOENT', 1]],
  ['refuse', ['EACCES', 'EACCES', 'EACCES', 'EACCES', 'EACCES', 6]],
])('symlinks: %s', async (symlinks, expected) => {
  const root = folder({
    secret: 'secret',
    'in/file': 'file',
    'in/near': link('file'),
    'in/here': link('.'),
    'in/out': link('../secret'),
    'in/up': link('..'),
    'in/dangling': link('../made'),
  });
  const interp = await granting({ dir: join(root, 'in'), access: 'readwrite', symlinks });
  const reads = ['near', 'here/file', 'out', 'up/secret'].map((name) => `fs.readFileSync(dir + "/${name}", "utf8")`);
  expect(
    await interp.tryAll(...reads, 'fs.writeFileSync(dir + "/dangling", "")', 'fs.readdirSync(dir).length'),
  ).toEqual(expected);
  expect(readdirSync(root)).toEqual(['in', 'secret']);
});

test('no path, link or rename leads outside', async () => {
  const root = folder({
    secret: 'secret',
    'in/file': 'file',
    'in/nested/kept/a': 'a',
    'drop/theirs': 'theirs',
    'in/out': link('../secret'),
  });
  await execa('mkfifo', [join(root, 'in/fifo')]);
  const rules = [
    ['in', 'readwrite'],
    ['drop', 'write'],
    ['in/nested/kept', 'read'],
  ].map(([name, access]) => ({ dir: join(root, name), access }));
  const interp = await granting(...rules);
  const acts = [
    'readFileSync(dir + "/../secret")',
    `readFileSync("${root}/in/file")`,
    'readFileSync(dir + "/fifo")',
    'writeFileSync(dir + "/fifo", "")',
    'readlinkSync(dir + "/out")',
    'copyFileSync(dir + "/out", dir + "/copy")',
    'renameSync(dir + "/file", dir + "/../moved")',
    'renameSync(dirs[1] + "/theirs", dir + "/mine")',
    'renameSync(dir + "/nested", dir + "/elsewhere")',
    'rmdirSync(dir)',
    'symlinkSync("/", dir + "/made")',
    'linkSync(dir + "/../secret", dir + "/made")',
  ];
  expect(await interp.tryAll(...acts.map((act) => `fs.${act}`))).toEqual(acts.map(() => 'EACCES'));
  expect(
    await interp.tryAll(
      'fs.renameSync(dir + "/file", dirs[1] + "/given")',
      'fs.unlinkSync(dir + "/out")',
      'fs.writeFileSync(dir + "/setuid", "", { mode: 0o4755 })',
    ),
  ).toEqual([undefined, undefined, undefined]);
  expect([readFileSync(join(root, 'secret'), 'utf8'), statSync(join(root, 'in/setuid')).mode & 0o7000]).toEqual([
    'secret',
    0,
  ]);
});

test('a folder that is swapped for a link leads nowhere', async () => {
  const root = folder({ 'outside/file': 'secret', 'in/real/file': 'ok', 'in/link': link('../outside') });
  const swap = `const { renameSync } = require('fs'); for (;;) for (const name of ['real', 'link']) { renameSync(name, 'swapped'); renameSync('swapped', name) }`;
  const swapper = execa(process.execPath, ['-e', swap], { cwd: join(root, 'in'), reject: false });
  onTestFinished(() => (swapper.kill('SIGKILL'), swapper));
  const interp = await granting({ dir: join(root, 'in'), access: 'readwrite' });
  interp.supervisor.setLog();
  const seen = await interp.eval(`const seen = new Set();
    for (let i = 0; i < 4000 || !seen.has('EACCES'); i++) for (const act of [() => fs.readFileSync(dir + '/swapped/file', 'utf8'), () => fs.writeFileSync(dir + '/swapped/new', '')]) {
      try { seen.add(act()) } catch (error) { seen.add(error.code) }
    }
    seen`);
  expect(seen).not.toContain('secret');
  expect(readdirSync(join(root, 'outside'))).toEqual(['file']);
});

test('a quota counts every way of making bytes', async () => {
  const [dir, other] = [folder(), folder({ large: 'x'.repeat(500) })];
  const interp = await granting({ dir, access: 'readwrite', maxBytes: 1000 }, { dir: other, access: 'readwrite' });
  await interp.eval('fs.writeFileSync(dir + "/a", "x".repeat(600)); var fd = fs.openSync(dir + "/a", "r+")');
  const acts = [
    'writeFileSync(dir + "/a", "y".repeat(500))',
    'copyFileSync(dir + "/a", dir + "/b")',
    'ftruncateSync(fd, 1e9)',
    'writeSync(fd, "x", 1e9)',
    'renameSync(dirs[1] + "/large", dir + "/c")',
  ];
  expect(await interp.tryAll(...acts.map((act) => `fs.${act}`))).toEqual(acts.map(() => 'EDQUOT'));
  await interp.eval('fs.appendFileSync(dir + "/a", "x".repeat(400))');
  expect(contentOf(dir)).toEqual([['a', 'x'.repeat(1000)]]);
});

test('a replaced file is whole, old or new, if the guest is killed in the middle', async () => {
  const dir = folder({ file: 'old' });
  chmodSync(join(dir, 'file'), 0o640);
  const interp = await granting({ dir, access: 'write' });
  const writing = codeOf(
    interp.eval('for (const bytes = Buffer.alloc(5e7, "n"); ; ) fs.writeFileSync(dir + "/file", bytes)'),
  );
  await eventually(() => readdirSync(dir).length).toBe(2);
  process.kill(interp.pid, 'SIGKILL');
  await Promise.all([writing, interp.closed]);
  expect(readdirSync(dir)).toEqual(['file']);
  expect([3, 5e7]).toContain(statSync(join(dir, 'file')).size);
  await (await granting({ dir, access: 'write' })).eval('fs.writeFileSync(dir + "/file", "new")');
  expect([readFileSync(join(dir, 'file'), 'utf8'), statSync(join(dir, 'file')).mode & 0o777]).toEqual(['new', 0o640]);
});

test("open files have a limit, are not the host's descriptors, and close at the end", async () => {
  const dir = folder({ a: '' });
  const interp = await granting({ dir, access: 'read' });
  const { ino } = statSync(join(dir, 'a'));
  const isOnFile = (fd) => statSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false })?.ino === ino;
  const count = () => readdirSync('/proc/self/fd').filter(isOnFile).length;
  expect(await interp.try('fs.readFileSync(3)')).toBe('EBADF');
  await interp.eval('Promise.all(Array.from({ length: 200 }, () => fs.promises.readFile(dir + "/a")))');
  expect([await interp.try('for (;;) fs.openSync(dir + "/a")'), count()]).toEqual(['EMFILE', 64]);
  await interp.delete();
  expect(count()).toBe(0);
});

test('a named folder has that token, and a package in it has one name whichever way it is reached', async () => {
  const dir = folder({
    'node_modules/a/index.js': 'exports.file = __filename',
    'node_modules/b/index.js': 'exports.isLoaded = true',
  });
  const rule = { dir, access: 'read', name: 'app' };
  const interp = await start({ cwd: dir, packages: ['a'], policy: { fs: [rule] } });
  expect([interp.findInAccessPath(dir), await interp.eval('process.cwd()')]).toEqual(['$p_app', '/$p_app']);
  expect(await interp.eval('[require("a").file, require("a") === require("$p_app/node_modules/a")]')).toEqual([
    '/$p_app/node_modules/a/index.js',
    true,
  ]);
  expect(await codeOf(interp.eval('require("$p_app/node_modules/a/../b/index.js")'))).toBe('EACCES');
  expect(await codeOf(interp.eval('require("fs").writeFileSync("$p_app/node_modules/a/x", "")'))).toBe('EACCES');
  const twice = { fs: [rule, { ...rule, dir: folder() }] };
  expect((await failure(start({ policy: twice }))).message).toContain('two folders have the name "app"');
});

test('watchFile tells of a change, until it is stopped', async () => {
  const dir = folder({ a: '1' });
  const interp = await start({ policy: { fs: [{ dir, access: 'readwrite' }] } });
  const sizes = `const fs = require('fs'); new Promise((done) => {
    fs.watchFile('$p(:0:)/a', { interval: 5 }, (now, before) => (fs.unwatchFile('$p(:0:)/a'), done([before.size, now.size])));
    fs.writeFileSync('$p(:0:)/a', '123');
  })`;
  expect(await interp.eval(sizes)).toEqual([1, 3]);
  await interp.idle();
});
