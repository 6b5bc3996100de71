import { execFileSync } from 'node:child_process';
import { realpathSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, start } from '../../support/index.js';

/** Each runs in a folder of its own, which holds the file `a` and `d/b`. */
const SCRIPTS = {
  chmod: `fs.chmodSync('a', 0o600); await fsp.chmod('d', '750'); const h = await fsp.open('d/b'); await h.chmod(0o444); await h.close();
    return ['a', 'd', 'd/b'].map((name) => fs.statSync(name).mode)`,
  utimes: `fs.utimesSync('a', 1.5, new Date(2e12)); await cb('symlink', 'a', 'l'); await fsp.lutimes('l', 3, 4);
    const fd = fs.openSync('d/b'); await cb('futimes', fd, 5, '6');
    return [fs.statSync('l').atimeMs, fs.statSync('a', { bigint: true }).mtimeNs + '', fs.lstatSync('l').mtimeMs, fs.fstatSync(fd).mtime]`,
  mkdtemp: `const names = [fs.mkdtempSync('t-'), await fsp.mkdtemp('t-'), String(await cb('mkdtemp', 't-', 'buffer'))];
    return [new Set(names).size, names.map((name) => [name.length, fs.statSync(name).mode]), code(() => fs.mkdtempSync('no/t'))]`,
  opendir: `const dir = await fsp.opendir('.', { recursive: true }), seen = [];
    for await (const entry of dir) seen.push([entry.name, entry.isDirectory(), entry instanceof fs.Dirent]);
    return [seen.sort(), code(() => dir.readSync()), code(() => fs.opendirSync('a')), dir instanceof fs.Dir]`,
  readdir: `return [fs.readdirSync('.', { recursive: true }).sort(), await cb('readdir', 'd', 'hex'),
    (await fsp.readdir('.', { recursive: true, withFileTypes: true })).map((entry) => [entry.parentPath, entry.name]).sort()]`,
  symlinks: `fs.symlinkSync('../a', 'd/up'); fs.symlinkSync('./d/', 'here'); fs.symlinkSync('no/where', 'dangling'); fs.symlinkSync('loop', 'loop');
    fs.symlinkSync(process.cwd() + '/a', 'whole'); fs.writeFileSync('here/up', 'new');
    return [['d/up', 'here', 'dangling', 'loop', 'whole'].map((name) => fs.readlinkSync(name)), fs.realpathSync('here/up'), fs.lstatSync('here').size,
      fs.readFileSync('whole', 'utf8'), code(() => fs.statSync('loop')), code(() => fs.symlinkSync('x', 'a')), fs.existsSync('dangling')]`,
  'hard links': `fs.linkSync('a', 'd/h'); fs.renameSync('d', 'e'); fs.writeFileSync('e/h', 'one'); fs.appendFileSync('a', ' two'); fs.chmodSync('a', 0o640);
    return [fs.readFileSync('e/h', 'utf8'), fs.statSync('a').nlink, code(() => fs.linkSync('e', 'f')), code(() => fs.linkSync('a', 'e/b'))]`,
  cp: `fs.symlinkSync('b', 'd/l'); fs.chmodSync('d/b', 0o700); fs.utimesSync('d/b', 7, 8);
    fs.cpSync('d', 'x/y', { recursive: true, preserveTimestamps: true }); await fsp.cp('d', 'z', { recursive: true, verbatimSymlinks: true });
    await cb('cp', 'd', 'w', { recursive: true, filter: async (name) => !name.endsWith('l') }); fs.cpSync('a', 'w/b');
    return [fs.readlinkSync('x/y/l'), fs.readlinkSync('z/l'), fs.statSync('x/y/b').mtimeMs, fs.statSync('z/b').mode, fs.readdirSync('w'),
      ...[['d', 'q'], ['a', 'a'], ['a', 'd'], ['d', 'd/in', { recursive: true }]].map((args) => code(() => fs.cpSync(...args))[0])]`,
  rm: `fs.cpSync('d', 'e', { recursive: true }); fs.symlinkSync('../a', 'e/l'); fs.rmSync('e', { recursive: true }); await fsp.rm('d', { recursive: true });
    fs.rmSync('no', { force: true }); return fs.readdirSync('.')`,
  FileHandle: `const h = await fsp.open('n', 'w+'); await h.writev([Buffer.from('one\\n'), Buffer.from('two\\n')]); await h.write('3', 8); await h.sync();
    const parts = [Buffer.alloc(2), Buffer.alloc(3)]; await h.readv(parts, 1);
    const lines = []; for await (const line of h.readLines({ start: 0 })) lines.push(line);
    const other = await fsp.open('a'); let size = 0; for await (const chunk of other.readableWebStream()) size += chunk.byteLength; await other.close();
    return [parts.join(), lines, size, await other.stat().catch((error) => error.code)]`,
  streams: `await require('stream/promises').pipeline(fs.createReadStream('a', { start: 1 }), fs.createWriteStream('n'));
    await fsp.writeFile('m', fs.createReadStream('n')); await fsp.appendFile('m', '!'); return cb('readFile', 'm', 'utf8')`,
  'many at once': `const names = Array.from({ length: 200 }, (_, index) => 'f' + index);
    await Promise.all(names.map((name) => fsp.writeFile(name, name))); return (await Promise.all(names.map((name) => cb('readFile', name)))).join()`,
  'look-ups at once': `fs.symlinkSync('a', 'l'); fs.symlinkSync('loop', 'loop');
    const paths = ['a', 'l', 'd', 'd/', 'a/', 'a/x', 'no', 'no/x', 'loop', '', ...Array.from({ length: 300 }, (_, index) => 'no' + index), 'd/b', 'a'];
    const show = (promise) => promise.then((got) => got.mode ?? got, (error) => [error.code, error.syscall, error.path]);
    return Promise.all(paths.flatMap((path) => [fsp.stat(path), ...(path === 'a/' ? [] : [fsp.lstat(path), fsp.realpath(path)])].map(show)))`,
  'wrong arguments': `return [() => fs.chmodSync('a', 'x'), () => fs.utimesSync('a', {}, 1), () => fs.accessSync('a', 8), () => fs.closeSync('1'),
    () => fs.readFile('a', 'nope', () => {}), () => fs.readFile('a'), () => fs.writeFileSync('n', 1), () => fs.statSync('a/'), () => fs.readFileSync('no'),
    () => fs.fstatSync(999), () => fs.renameSync('no', 'b'), () => fs.watch('no'), () => fs.copyFileSync('a', 'd/b', 1), () => fs.mkdirSync('a/x', { recursive: true })].map(code)`,
  abort: `const stop = new AbortController(), read = fsp.readFile('a', { signal: stop.signal }); stop.abort(); return read.catch((error) => error.name)`,
  umask: `process.umask(0o077); fs.writeFileSync('n', ''); process.umask(0o022); return fs.statSync('n').mode`,
  watch: `const seen = new Set(), watcher = fs.watch('d', (...event) => seen.add(event.join()));
    const until = async (event) => { while (!seen.has(event)) await new Promise((done) => setTimeout(done, 2)) };
    const file = fs.watch('a', (...event) => seen.add(event.join()));
    for (const text of 'xy') { seen.delete('change,a'); fs.writeFileSync('a', text); await until('change,a') }
    fs.writeFileSync('d/b', 'x'); fs.writeFileSync('d/n', 'x'); fs.mkdirSync('d/last'); await until('rename,last');
    watcher.close(); file.close(); return [...seen].sort()`,
  'a loop of operations lets timers run': `let isDue = false; setTimeout(() => (isDue = true), 1); while (!isDue) await fsp.stat('a'); return isDue`,
  constants: `return [{ ...fs.constants }, { ...require('os').constants }, Object.keys(require('constants')).length]`,
};

const PROGRAM = `(async () => {
  const fs = require('fs'), fsp = require('fs/promises'), top = process.cwd(), results = {};
  const cb = (name, ...args) => require('util').promisify(fs[name])(...args);
  const code = (act) => { try { act() } catch (error) { return [error.code, error.name, error.syscall, error.errno] } };
  for (const [name, script] of [${Object.entries(SCRIPTS).map(([name, body]) => `['${name}', async () => { ${body} }]`)}]) {
    fs.mkdirSync(top + '/' + name + '/d', { recursive: true });
    process.chdir(top + '/' + name);
    fs.writeFileSync('a', 'first'); fs.writeFileSync('d/b', 'second');
    results[name] = await script().catch((error) => ({ failed: error.stack }));
  }
  return JSON.stringify(results).replaceAll(top, '');
})()`;

test('fs gives the same results as in plain Node', async () => {
  const script = `process.umask(0o022); ${PROGRAM}.then(console.log)`;
  const plain = JSON.parse(
    execFileSync(process.execPath, ['-e', script], { cwd: realpathSync(folder({})), encoding: 'utf8' }),
  );
  const interp = await start({ cwd: folder({}), policy: { fs: [{ dir: '.', access: 'readwrite' }] } });
  expect(Object.values(plain).filter((result) => result.failed)).toEqual([]);
  expect(JSON.parse(await interp.eval(PROGRAM))).toEqual(plain);
});

test('look-ups that start together come before a later change, and a refused one is refused and logged', async () => {
  const [cwd, log] = [folder({ 'open/a': 'a', 'open/.env': 'secret' }), []];
  const run = async (dotfiles) => {
    const policy = { fs: [{ dir: 'open', name: 'open', access: 'readwrite', dotfiles }] };
    const interp = await start({ cwd, policy }, { log: ({ message }) => log.push(message) });
    return interp.eval(`const fs = require('fs'); process.chdir('/$p_open'); fs.writeFileSync('a', 'a');
      const all = ['a', '.env'].map((name) => fs.promises.stat(name).then(({ size }) => size, ({ code }) => code));
      fs.unlinkSync('a'); await Promise.all(all)`);
  };
  expect(await run(true)).toEqual([1, 6]);
  expect(log.join()).not.toContain('.env');
  expect(await run(false)).toEqual([1, 'EACCES']);
  expect(log.join()).toContain('.env');
});

test('look-ups that are interrupted leave no answers behind', async () => {
  const cwd = folder({ 'open/b': '' });
  const policy = { fs: [{ dir: 'open', name: 'open', access: 'read' }] };
  const interp = await start({ cwd, policy, limits: { onTimeout: 'interrupt' } });
  await interp.eval(`globalThis.fs = require('fs'); process.chdir('/$p_open'); await fs.promises.stat('b')`);
  writeFileSync(join(cwd, 'open/a'), '');
  // The loop runs while the answers are handed out.
  const stuck = `Object.defineProperty(Float64Array.prototype, 'then', { get() { for (;;); } });
    await Promise.all([fs.promises.stat('a'), fs.promises.stat('b')])`;
  await expect(interp.eval(stuck, { timeMs: 500 })).rejects.toMatchObject({ code: 'ERR_LIMIT_TIME' });
  rmSync(join(cwd, 'open/a'));
  expect(await interp.eval(`fs.existsSync('a')`)).toBe(false);
});
