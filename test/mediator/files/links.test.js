import { chmodSync, linkSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, link, start } from '../../support/index.js';

const RULES = {
  open: {},
  read: { access: 'read' },
  undotted: { dotfiles: false },
  flat: { subdirs: false },
  linkless: { symlinks: 'refuse' },
  exclusive: { exclusive: true },
  small: { maxBytes: 3 },
  outer: {},
  'outer/later': { access: 'read' },
  'outer/tainting': { taint: true },
};

/** `outcomes` gives each act's error code, or 'ok'. Every folder of RULES holds `f` and `a/b/`. */
async function granted() {
  const names = Object.keys(RULES).filter((name) => name !== 'outer/later');
  const files = Object.fromEntries(
    names.flatMap((name) => [
      [`${name}/f`, 'text'],
      [`${name}/a/b/`, ''],
    ]),
  );
  const cwd = folder({ ...files, secret: 'kept', 'open/out': link('..') });
  const fs = Object.entries(RULES).map(([dir, rule]) => ({ dir, access: 'readwrite', ...rule }));
  const interp = await start({ cwd, policy: { fs } });
  await interp.eval('var fs = require("fs")');
  async function check(table) {
    const outcomes = [];
    for (const [act] of table)
      outcomes.push([act, await interp.eval(`try { ${act}; 'ok' } catch (error) { error.code }`)]);
    expect(outcomes).toEqual(table);
  }
  return { cwd, interp, check };
}

test('a symlink can only be made to what its own rule admits', async () => {
  const { check } = await granted();
  await check([
    ['fs.symlinkSync("../../f", "open/a/b/up")', 'ok'],
    ['fs.symlinkSync("../../../secret", "open/a/b/l")', 'EACCES'],
    ['fs.symlinkSync("../open/f", "open/l")', 'EACCES'],
    ['fs.symlinkSync("..", "open/a/top")', 'ok'],
    ['fs.symlinkSync("a/top/../secret", "open/l")', 'EACCES'],
    ['fs.symlinkSync("../secret", "open/a/top/l")', 'EACCES'],
    ['fs.symlinkSync("out/secret", "open/l")', 'EACCES'],
    ['fs.symlinkSync(process.cwd() + "/read/f", "open/l")', 'EACCES'],
    ['fs.symlinkSync("/elsewhere", "open/l")', 'EACCES'],
    ['fs.symlinkSync(".env", "open/l")', 'ok'],
    ['fs.symlinkSync(".env", "undotted/l")', 'EACCES'],
    ['fs.symlinkSync("a/b", "flat/l")', 'EACCES'],
    ['fs.symlinkSync("f", "flat/l")', 'ok'],
    ['fs.symlinkSync("f", "linkless/l")', 'EACCES'],
    ['fs.symlinkSync("f", "read/l")', 'EACCES'],
    ['fs.symlinkSync("long", "small/l")', 'EDQUOT'],
    ['fs.symlinkSync(".", "outer/later")', 'EACCES'],
    ['fs.symlinkSync("../f", "outer/tainting/l")', 'EACCES'],
    ['fs.symlinkSync("f", "exclusive/l")', 'ok'],
    ['fs.writeFileSync("exclusive/l", "")', 'EEXIST'],
    ['var only = { fs: [{ dir: process.cwd() + "/open/a", access: "readwrite" }] }', 'ok'],
    ['restrict(only, () => fs.symlinkSync("../f", "open/a/l"))', 'EACCES'],
    ['restrict(only, () => fs.symlinkSync("b", "open/a/l"))', 'ok'],
    // Nor can it be moved to where it would point outside.
    ['fs.renameSync("open/a/b/up", "open/a/up")', 'EACCES'],
    ['fs.renameSync("open/a/b", "open/b")', 'EACCES'],
    ['fs.linkSync("open/a/b/up", "open/up")', 'EACCES'],
    ['fs.renameSync("open/a/b", "open/a/c")', 'ok'],
    ['fs.unlinkSync("open/a/c/up"); fs.symlinkSync("../x", "open/a/c/up"); fs.renameSync("open/a/c", "open/c")', 'ok'],
  ]);
});

test('hard links stay under one set of rules, and modes and times need the right to write', async () => {
  const { cwd, check } = await granted();
  linkSync(join(cwd, 'secret'), join(cwd, 'open/shared'));
  chmodSync(join(cwd, 'undotted/f'), 0o4755);
  await check([
    ['fs.linkSync("read/f", "open/h")', 'EACCES'],
    ['fs.linkSync("outer/tainting/f", "outer/h")', 'EXDEV'],
    ['fs.linkSync("exclusive/f", "exclusive/h")', 'EACCES'],
    ['fs.linkSync("outer/f", "outer/a/h"); fs.appendFileSync("outer/a/h", "!")', 'ok'],
    ['fs.renameSync("outer/f", "outer/tainting/g")', 'EXDEV'],
    [
      'restrict({ fs: [{ dir: process.cwd() + "/outer/a", access: "write" }] }, () => fs.appendFileSync("outer/a/h", "!"))',
      'EACCES',
    ],
    ['fs.linkSync("open/shared", "open/third"); fs.appendFileSync("open/third", "!")', 'EACCES'],
    ['fs.chmodSync("open/shared", 0o777)', 'EACCES'],
    ['fs.utimesSync("open/shared", 1, 1)', 'EACCES'],
    ['fs.chmodSync("open/f", 0o755); fs.utimesSync("open/f", 1, 1)', 'ok'],
    ['fs.chmodSync("open/f", 0o4755)', 'EPERM'],
    ['fs.fchmodSync(fs.openSync("open/f"), 0o2755)', 'EPERM'],
    ['fs.chmodSync("open/a", 0o6755); fs.appendFileSync("undotted/f", "!")', 'ok'],
    ['fs.chmodSync("open", 0o777)', 'EACCES'],
    ['fs.chmodSync("open/out", 0o777)', 'EACCES'],
    ['fs.chmodSync("read/f", 0o777)', 'EACCES'],
    ['fs.fchmodSync(fs.openSync("read/f"), 0o777)', 'EACCES'],
    ['fs.futimesSync(fs.openSync("read/f"), 1, 1)', 'EACCES'],
    ['fs.utimesSync("exclusive/f", 1, 1)', 'EACCES'],
    ['fs.chownSync("open/f", process.getuid(), -1)', 'ok'],
    ['fs.chownSync("open/f", 0, 0)', 'EPERM'],
  ]);
  expect(['open/f', 'open/a', 'undotted/f'].map((name) => statSync(join(cwd, name)).mode & 0o7777)).toEqual([
    0o755, 0o755, 0o755,
  ]);
});

test('a watcher shows only what a listing would, and watchers are limited', async () => {
  const { cwd, interp, check } = await granted();
  await interp.eval(`var seen = (dir) => new Promise((done) => {
    const names = new Set(), watcher = fs.watch(dir, (type, name) => name === 'last' ? (watcher.close(), done([...names])) : names.add(name));
  }), both = Promise.all(['open', 'undotted'].map(seen)); 0`);
  for (const dir of ['open', 'undotted'])
    for (const name of ['.env', 'plain', 'last']) writeFileSync(join(cwd, dir, name), '');
  expect(await interp.eval('both')).toEqual([['.env', 'plain'], ['plain']]);
  await check([
    ['fs.watch(".")', 'EACCES'],
    ['fs.watch("flat/a")', 'EACCES'],
    ['for (;;) fs.watch("open/f", { persistent: false })', 'EMFILE'],
  ]);
});
