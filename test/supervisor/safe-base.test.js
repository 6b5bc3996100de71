import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { codeOf, failure, folder, start, supervise } from '../support/index.js';

const BASE = '[typeof source, typeof load, typeof file, typeof encoding, typeof exit, typeof require, typeof autoPath]';

test('a bare interpreter has no Safe Base until init', async () => {
  const dir = folder({ 'a.js': '"a"' });
  const interp = await start({ bare: true });
  expect(await interp.eval(BASE)).toEqual(Array(7).fill('undefined'));
  expect(await codeOf(interp.eval('import("node:path")'))).toBe('EACCES');
  expect(() => interp.configuration()).toThrow('call init() first');
  await interp.init({ accessPath: [dir] });
  expect(await interp.eval(BASE)).not.toContain('undefined');
  expect(await interp.eval('source(library + "/a.js")')).toBe('a');
  expect((await failure(interp.init())).message).toContain('already initialised');
  expect((await failure((await start({ bare: true, safe: false })).init())).message).toContain(
    'not a safe interpreter',
  );
});

test('configuration can be passed to create, and configure changes only what it is given', async () => {
  const [dir, deleteHook] = [folder(), () => {}];
  expect((await start()).configuration()).toEqual({ accessPath: [], statics: true, nested: false, strictNames: false });
  const interp = await start({ accessPath: [dir], nested: true, deleteHook });
  await interp.configure({ statics: false });
  const expected = { accessPath: [dir], statics: false, nested: true, strictNames: false, deleteHook };
  expect((await interp.supervisor.create(interp.configuration())).configuration()).toEqual(expected);
  expect(await codeOf(interp.configure({ nested: false, statics: 'no' }))).toBe('ERR_INVALID_OPTION');
  await interp.configure({ deleteHook: null });
  expect(interp.configuration()).toEqual({ ...expected, deleteHook: undefined });
});

test("the default access path is the supervisor's, with first-level subfolders", async () => {
  const dir = folder({ 'lib/b/deep/': '', 'lib/a/': '', 'lib/.git/': '', 'more/': '' });
  const paths = (...names) => names.map((name) => join(dir, name));
  const supervisor = supervise({ autoPath: paths('lib', 'absent', 'more') });
  for (const options of [{}, { accessPath: [] }])
    expect((await supervisor.create(options)).configuration().accessPath).toEqual(
      paths('lib', 'lib/a', 'lib/b', 'more'),
    );
  expect((await supervisor.create({ accessPath: paths('lib') })).configuration().accessPath).toEqual(paths('lib'));
});

test("the log reads like the manual's, and can be read back and turned off", async () => {
  const dir = folder();
  // A machine without bubblewrap would add a line about that.
  const supervisor = supervise({ confinement: 'off' });
  const interp = await supervisor.create({ name: 'interp10', accessPath: [dir] });
  await failure(interp.eval('source("$p(:0:)/init.js")'));
  await interp.delete();
  expect(supervisor.lines.map(({ level, interp: name, message }) => `${level} ${name} : ${message}`)).toEqual([
    'notice interp10 : Created',
    `notice interp10 : Setting accessPath=(${dir}) staticsok=1 nestedok=0 deletehook=()`,
    'notice interp10 : auto_path in interp10 has been set to {$p(:0:)}',
    `error interp10 : "${dir}/init.js": no such file or directory`,
    'notice interp10 : About to delete',
    'notice interp10 : Deleted',
  ]);
  expect(supervisor.log).toBeTypeOf('function');
  supervisor.setLog();
  await supervisor.create();
  expect([supervisor.log, supervisor.lines.length]).toEqual([undefined, 6]);
});

test.each([() => null.x, () => Promise.reject(new Error('x'))])(
  'a log callback that fails harms nothing: %#',
  async (log) => {
    const interp = await start({}, { log });
    expect((await failure(interp.eval('source("/a.js")'))).message).toBe('permission denied');
    await interp.delete();
    expect(await interp.closed).toEqual({ reason: 'deleted' });
  },
);

describe('deleteHook', () => {
  test.each([
    ['delete', (interp) => Promise.all([interp.delete(), interp.delete()]), 'deleted', 2],
    ['close', (interp) => interp.supervisor.close(), 'deleted', 2],
    ['exit', (interp) => failure(interp.eval('exit()')), 'exit', 2],
    ['a limit', (interp) => failure(interp.eval('for (;;);', { timeMs: 20 })), 'limit', 'ERR_LIMIT_TIME'],
    ['a crash', (interp) => process.kill(interp.pid, 'SIGKILL'), 'crash', 'ERR_CRASHED'],
  ])('runs once on %s, before the end if there is time', async (_name, end, reason, evaluated) => {
    const calls = [];
    const interp = await start({
      name: 'hooked',
      deleteHook: async (name) => calls.push([name, await interp.eval('1 + 1').catch((error) => error.code)]),
    });
    await end(interp);
    expect((await interp.closed).reason).toBe(reason);
    await interp.delete();
    expect(calls).toEqual([['hooked', evaluated]]);
  });

  test('may throw, or delete the interpreter itself', async () => {
    const supervisor = supervise();
    let calls = 0;
    const throwing = await supervisor.create({ deleteHook: () => Promise.reject(new Error('oops')) });
    const deleting = await supervisor.create({
      deleteHook: async (name) => (await ++calls, supervisor.get(name).delete()),
    });
    await Promise.all([throwing.delete(), deleting.delete()]);
    expect([calls, supervisor.children(), supervisor.errors()]).toEqual([1, [], 'Delete hook error (oops)']);
  });

  test('of descendants runs first', async () => {
    const order = [];
    const deleteHook = (name) => order.push(name);
    const parent = await start({ name: 'parent', deleteHook });
    await (await parent.create({ name: 'child', deleteHook })).create({ name: 'grandchild', deleteHook });
    await parent.delete();
    expect(order).toEqual(['grandchild', 'child', 'parent']);
  });
});

describe('sync mode', () => {
  const folders = () =>
    ((dir) => ['a', 'a/sub', 'b'].map((name) => join(dir, name)))(folder({ 'a/sub/': '', 'b/': '' }));

  test('on: autoPath is every token, whatever the guest made of it', async () => {
    const [a, sub, b] = folders();
    const interp = await start({ accessPath: [a, sub] });
    await interp.eval('autoPath.length = 0');
    await interp.configure({ nested: true });
    expect(await interp.get('autoPath')).toEqual(['$p(:0:)', '$p(:1:)']);
    await interp.addToAccessPath(b);
    expect(await interp.get('autoPath')).toHaveLength(3);
    expect((await failure(interp.configure({ autoPath: [] }))).message).toContain('set syncMode to false');
  });

  test('it can be changed only while no interpreter exists', async () => {
    const supervisor = supervise();
    const interp = await supervisor.create();
    supervisor.setSyncMode(true);
    expect(() => supervisor.setSyncMode(false)).toThrow('while interpreters exist');
    await interp.delete();
    expect(() => supervisor.setSyncMode(0)).toThrow('true or false');
    supervisor.setSyncMode(false);
    expect(supervisor.syncMode).toBe(false);
  });

  test('off: every rule for autoPath', async () => {
    const [a, sub, b] = folders();
    const supervisor = supervise({ syncMode: false, autoPath: [a] });
    const state = async (interp) => [interp.configuration().autoPath, await interp.get('autoPath')];
    expect(await state(await supervisor.create())).toEqual([[a], ['$p(:0:)']]);
    expect(await state(await supervisor.create({ autoPath: [] }))).toEqual([[], []]);
    expect(await state(await supervisor.create({ accessPath: [a] }))).toEqual([[], []]);
    const bare = await supervisor.create({ bare: true });
    await bare.init({ accessPath: [a] });
    expect(await state(bare)).toEqual([[], []]);

    const interp = await supervisor.create({ accessPath: [sub], autoPath: [b, sub] });
    expect(await state(interp)).toEqual([[b, sub], ['$p(:0:)']]);
    await interp.addToAccessPath(b);
    expect(await state(interp)).toEqual([[b, sub], ['$p(:0:)']]);
    await interp.configure({ accessPath: [b] });
    expect(await state(interp)).toEqual([[b, sub], ['$p(:1:)']]);
    await interp.configure({ accessPath: [], autoPath: [sub] });
    expect(await state(interp)).toEqual([[sub], ['$p(:0:)']]);
    await interp.configure({ accessPath: [] });
    expect(await state(interp)).toEqual([[a], ['$p(:2:)']]);
  });
});

describe('auto-loading', () => {
  const library = (name) =>
    folder({
      jsIndex: {
        greet: 'greet.js',
        Thing: 'greet.js',
        [`only_${name}`]: 'module.mjs',
        lost: 'greet.js',
        outside: '../x.js',
      },
      'greet.js': `var loads = (globalThis.loads ?? 0) + 1; const suffix = "${name}"; function greet() { return "from " + suffix }\nclass Thing {}`,
      'module.mjs': `export const only_${name} = 1`,
    });

  test('a global is loaded at first use, once, from the earlier folder', async () => {
    const interp = await start({ accessPath: [library('a'), folder(), library('b')] });
    expect(await interp.eval('[typeof loads, greet(), new Thing() instanceof Thing, loads, only_b]')).toEqual([
      'undefined',
      'from a',
      true,
      1,
      1,
    ]);
    expect(await codeOf(interp.eval('outside'))).toBe('EACCES');
    expect((await failure(interp.eval('lost'))).name).toBe('ReferenceError');
    await interp.addToAccessPath(library('c'));
    expect(await interp.eval('[only_c, greet()]')).toEqual([1, 'from a']);
  });

  test("a new access path discards what was auto-loaded, and nothing of the guest's own", async () => {
    const interp = await start({ accessPath: [library('a')] });
    await interp.eval('greet(); Thing = "mine"; var own = 1');
    await interp.configure({ nested: true });
    expect(await interp.eval('greet(), loads')).toBe(1);
    await interp.configure({ accessPath: [library('b')] });
    expect(await interp.eval('[Thing, own, typeof only_a, greet(), loads]')).toEqual([
      'mine',
      1,
      'undefined',
      'from b',
      2,
    ]);
  });

  test('a broken index is logged, not shown', async () => {
    const interp = await start({ accessPath: [folder({ jsIndex: '{ nonsense' }), library('a')] });
    expect(await interp.eval('greet()')).toBe('from a');
    expect(interp.supervisor.errors()).toMatch(/jsIndex.*run safe-interp mkindex/);
  });
});

describe('packages along autoPath', () => {
  const version = (number, main = 'index.js') => ({
    [`tool-${number}/package.json`]: { name: 'tool', version: number, main },
    [`tool-${number}/index.js`]: `globalThis.loads = (globalThis.loads ?? 0) + 1; exports.version = "${number}"`,
  });
  const library = () =>
    folder({
      ...version('1.2.0'),
      ...version('1.5.0'),
      ...version('2.0.0'),
      'empty/package.json': { name: 'empty', version: '1.0.0' },
      'plain.js': 'module.exports = "file"',
      'dir/index.js': 'module.exports = "folder"',
    });

  test('bare names are searched for', async () => {
    const interp = await start({}, { autoPath: [library()] });
    expect(
      await interp.eval('[require("plain"), (await import("dir")).default, typeof require("tool").version]'),
    ).toEqual(['file', 'folder', 'string']);
    expect(await codeOf(interp.eval('autoPath = []; require("plain")'))).toBe('MODULE_NOT_FOUND');
  });

  test('requirePackage takes the highest version that fits, once', async () => {
    const interp = await start({}, { autoPath: [library()] });
    expect(await interp.eval('[requirePackage("tool", "1").version, requirePackage("tool").version, loads]')).toEqual([
      '1.5.0',
      '1.5.0',
      1,
    ]);
    const errors = ['"tool", "2"', '"absent"', '"empty"', '"tool", "not a range"'].map((args) =>
      codeOf(interp.eval(`requirePackage(${args})`)),
    );
    expect(await Promise.all(errors)).toEqual([
      'ERR_VERSION_CONFLICT',
      'MODULE_NOT_FOUND',
      'ERR_NO_ENTRY',
      'ERR_INVALID_ARG_VALUE',
    ]);
  });

  test('a package in an unlisted subfolder is not found until that is added', async () => {
    const dir = library();
    const interp = await start({ accessPath: [dir] });
    expect(await codeOf(interp.eval('requirePackage("tool")'))).toBe('MODULE_NOT_FOUND');
    await interp.addToAccessPath(join(dir, 'tool-1.2.0'));
    expect(await interp.eval('requirePackage("tool").version')).toBe('1.2.0');
  });
});

test("file gives Tcl's answers, and has only the seven", async () => {
  const cases = JSON.parse(readFileSync(new URL('../fixtures/file-oracle.json', import.meta.url)));
  const interp = await start();
  const results = await Promise.all(cases.map(({ op, args }) => interp.call(`file.${op}`, args)));
  expect(cases.map((each, index) => ({ ...each, result: results[index] }))).toEqual(cases);
  expect((await interp.eval('Object.keys(file)')).sort()).toEqual([
    'dirname',
    'extension',
    'join',
    'pathtype',
    'root',
    'split',
    'tail',
  ]);
});

test('encoding converts both ways, and the system encoding cannot be set', async () => {
  const interp = await start();
  const samples = {
    cp1252: ['€é', '80e9'],
    'iso8859-15': ['€', 'a4'],
    'koi8-r': ['да', 'c4c1'],
    shiftjis: ['日本', '93fa967b'],
    'euc-kr': ['한', 'c7d1'],
    big5: ['中', 'a4a4'],
    macRoman: ['é', '8e'],
    unicode: ['a', '6100'],
  };
  for (const [name, [text, hex]] of Object.entries(samples)) {
    expect((await interp.call('encoding.convertTo', [name, text])).toString('hex')).toBe(hex);
    expect(await interp.call('encoding.convertFrom', [name, Buffer.from(hex, 'hex')])).toBe(text);
  }
  expect(
    await interp.eval(
      'encoding.names().filter((name) => encoding.convertFrom(name, encoding.convertTo(name, "az")) !== "az")',
    ),
  ).toEqual([]);
  expect([
    await codeOf(interp.eval('encoding.system("ascii")')),
    await codeOf(interp.eval('encoding.convertTo("no", "")')),
  ]).toEqual(['EACCES', 'ERR_UNKNOWN_ENCODING']);
  expect(await interp.eval('[encoding.system(), encoding.convertTo("é").length]')).toEqual(['utf-8', 2]);
});
