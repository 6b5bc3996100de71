import { once } from 'node:events';
import { join } from 'node:path';
import { PassThrough, Readable, Writable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { codeOf, delay, eventually, failure, folder, isRunning, ROOT, start, supervise } from '../support/index.js';

const messageOf = async (promise) => (await failure(promise)).message;

test('names are generated, unique, and found by path', async () => {
  const supervisor = supervise();
  const [first, second] = await Promise.all([supervisor.create(), supervisor.create()]);
  expect([first.name, second.name]).toEqual(['interp0', 'interp1']);
  expect(await messageOf(supervisor.create({ name: 'interp1' }))).toBe(
    'interpreter named "interp1" already exists, cannot create',
  );
  const child = await second.create({ name: 'a', safe: false });
  expect([child.path, child.isSafe, second.children(), supervisor.get(['interp1', 'a'])]).toEqual([
    ['interp1', 'a'],
    true,
    ['a'],
    child,
  ]);
  expect([supervisor.exists('a'), supervisor.exists(['interp1', 'a'])]).toEqual([false, true]);
  expect(() => supervisor.get('x')).toThrow('could not find interpreter "x"');
  await first.delete();
  expect((await supervisor.create()).name).toBe('interp0');
  await second.delete();
  expect([await child.closed, isRunning(child.pid), supervisor.children()]).toEqual([
    { reason: 'deleted' },
    false,
    ['interp0'],
  ]);
});

describe('aliases between interpreters', () => {
  async function siblings() {
    const supervisor = supervise();
    return Promise.all(['a', 'b', 'c'].map((name) => supervisor.create({ name })));
  }

  test('the target is found at every call, and the last hop has the first prefix', async () => {
    const [a, b, c] = await siblings();
    await a.alias('first', { interp: b, command: 'second' }, { args: ['from a'] });
    expect(await messageOf(a.eval('first()'))).toBe('second is not defined');
    await b.alias('second', { interp: c, command: 'list' }, { args: ['from b'], blocking: true });
    await c.eval('var list = (...args) => args');
    expect(await a.eval('first("${1}")')).toEqual(['from b', 'from a', '${1}']);
    await c.eval('list = () => { throw Object.assign(new Error("replaced"), { code: "MINE" }) }');
    expect(await a.eval('first().catch((error) => [error.message, error.code, /:1:36/.test(error.stack)])')).toEqual([
      'replaced',
      'MINE',
      false,
    ]);
    expect(a.aliasTarget('first')).toMatchObject({ interp: b, command: 'second', args: ['from a'] });
    expect([a.aliasTarget('absent'), await codeOf(a.unalias('absent'))]).toEqual([undefined, 'ERR_NOT_FOUND']);
  });

  test('a new alias replaces a command, and deleting it restores nothing', async () => {
    const interp = await start();
    await interp.eval('function declared() { return "old" }; let lexical = 1');
    for (const name of ['declared', 'lexical']) await interp.alias(name, () => 'new');
    await interp.alias('once', () => void interp.unalias('once'));
    expect(await interp.eval('var renamed = declared; [declared(), lexical(), renamed(), once()]')).toEqual([
      'new',
      'new',
      'new',
      undefined,
    ]);
    await interp.unalias('declared');
    expect(await interp.eval('[typeof declared, typeof once]')).toEqual(['undefined', 'undefined']);
  });

  test('a loop is refused, and what it would have replaced stays', async () => {
    const [a, b] = await siblings();
    await a.alias('x', { interp: b, command: 'y' });
    await b.alias('y', () => 'kept');
    expect(await messageOf(b.alias('y', { interp: a, command: 'x' }))).toBe(
      'cannot define or rename alias "y": would create a loop',
    );
    expect(await messageOf(a.alias('z', { interp: a, command: 'z' }))).toContain('would create a loop');
    expect(await a.eval('x()')).toBe('kept');
  });

  test('blocked siblings call each other back, up to a limit', async () => {
    const [a, b] = await siblings();
    for (const [from, to] of [
      [a, b],
      [b, a],
    ]) {
      await from.alias('other', { interp: to, command: 'bounce' }, { blocking: true });
      await from.eval('function bounce(n) { return n && 1 + other(n - 1) }');
    }
    expect(await a.call('bounce', [20])).toBe(20);
    expect(await codeOf(a.call('bounce', [1e6]))).toBe('ERR_LIMIT_CALLS');
    expect(await a.call('bounce', [2])).toBe(2);
  });

  test('when the target is deleted the caller lives, and the alias is gone for good', async () => {
    const [a, b] = await siblings();
    await b.eval('var slow = () => new Promise(() => console.log("called"))');
    await a.alias('slow', { interp: b, command: 'slow' });
    const calling = a.eval('slow().catch((error) => error.code)');
    await once(b, 'output');
    await b.delete();
    expect([await calling, a.aliases(), await a.eval('typeof slow')]).toEqual(['ERR_DELETED', [], 'undefined']);
  });

  test('when the caller is deleted it stops at once, and the target runs to its end', async () => {
    const events = [];
    const interp = await start({
      aliases: {
        end: () => events.push(interp.delete() && interp.alive, 'target finished'),
        note: () => events.push('went on'),
      },
    });
    expect(await codeOf(interp.eval('try { end() } finally { note() }'))).toBe('ERR_DELETED');
    await interp.closed;
    expect(events).toEqual([false, 'target finished']);
  });

  test('a hidden alias is for the host alone', async () => {
    const interp = await start();
    await interp.alias('secret', (...args) => args, { args: [1] });
    await interp.eval('var kept = secret');
    await interp.hide('secret', 'stowed');
    expect([
      interp.aliases(),
      interp.hidden(),
      await interp.eval('typeof secret'),
      await codeOf(interp.eval('kept()')),
    ]).toEqual([[], ['stowed'], 'undefined', 'ERR_NOT_FOUND']);
    expect(await interp.invokeHidden('stowed', [2])).toEqual([1, 2]);
    await interp.alias('taken', () => {});
    expect(await messageOf(interp.expose('stowed', 'taken'))).toContain('already exists');
    expect(await messageOf(interp.hide('taken', 'stowed'))).toContain('already exists');
    await interp.expose('stowed');
    expect(await interp.eval('stowed(3)')).toEqual([1, 3]);
  });
});

describe("a guest's own children", () => {
  const parenting = (options) => start({ name: 'parent', permit: ['interp'], ...options });

  test('need the interp operation', async () => {
    expect(await messageOf((await start()).eval('interp.create()'))).toBe("'interp' trapped by operation mask");
  });

  test('are processes that it creates, drives and deletes', async () => {
    const interp = await parenting();
    const results = await interp.eval(`
      const made = [interp.create(), interp.create('a', { safe: false }), interp.create(['a', 'b'])];
      function add(x, y) { return x + y }
      interp.alias(['a', 'b'], 'up', [], 'add', 40);
      interp.alias('a', 'side', 'interp0', 'String');
      interp.alias('a', 'direct', () => 'closure');
      [made, interp.children(), interp.isSafe('a'), interp.eval(['a', 'b'], 'console.log("deep"); [up(2), typeof source]'), interp.eval('a', 'side(1) + direct()'),
        interp.aliases('a'), interp.aliasTarget(['a', 'b'], 'up'), interp.call('a', 'Math.max', [1, 2])]`);
    expect(results).toEqual([
      ['interp0', 'a', ['a', 'b']],
      ['interp0', 'a'],
      true,
      [42, 'undefined'],
      '1closure',
      ['side', 'direct'],
      { path: [], command: 'add', args: [40] },
      2,
    ]);
    expect(interp.printed.stdout).toBe('deep\n');
    const { pid } = interp.supervisor.get(['parent', 'a', 'b']);
    expect(await messageOf(interp.eval('interp.delete("a", "absent", "interp0")'))).toBe(
      'could not find interpreter "absent"',
    );
    expect([interp.children(), isRunning(pid)]).toEqual([['interp0'], false]);
    expect(await messageOf(interp.eval('interp.delete([])'))).toContain('cannot delete the current interpreter');
  });

  test("it can name no ancestor or sibling, nor learn a host's target", async () => {
    const interp = await parenting();
    const sibling = await interp.supervisor.create({ name: 'sibling' });
    await interp.alias('out', { interp: sibling, command: 'String' }, { args: ['secret'] });
    expect(
      await interp.eval(
        '["sibling", "parent", ["..", "sibling"], "../sibling", []].map((path) => interp.exists(path))',
      ),
    ).toEqual([false, false, false, false, true]);
    expect(await messageOf(interp.eval('interp.aliasTarget([], "out")'))).toContain('is not my descendant');
    expect(await messageOf(interp.eval('interp.create("a\\nb")'))).toContain('a name has');
  });

  test('it can give a child only what it has, and the child loses what it loses', async () => {
    const dir = folder({ 'code/a.js': '"a"', 'data/file': 'data', 'data/sub/file': 'sub' });
    const policy = { fs: [{ dir: join(dir, 'data'), access: 'read' }] };
    const interp = await parenting({
      accessPath: [join(dir, 'code')],
      packages: ['semver'],
      cwd: ROOT,
      deny: ['regexp'],
      policy,
      limits: { timeMs: 20_000 },
    });
    const lacking = [
      { accessPath: [dir] },
      { accessPath: ['$p(:1:)'] },
      { packages: ['lodash'] },
      { permit: ['regexp'] },
      { nested: true },
      { policy: { fs: [{ dir, access: 'read' }] } },
    ];
    for (const options of lacking)
      expect(await codeOf(interp.call('interp.create', ['kid', options])), JSON.stringify(options)).toBe('EACCES');
    expect(await codeOf(interp.call('interp.create', ['kid', { cwd: '/' }]))).toBe('ERR_INVALID_OPTION');

    await interp.eval(
      `interp.create('kid', { accessPath: [library], packages: ['semver'], policy: { fs: [{ dir: '$p(:1:)/sub', access: 'readwrite' }] } })`,
    );
    const inKid = (code) => interp.call('interp.eval', ['kid', code]).catch((error) => error.code);
    const acts = [
      'source("$p(:0:)/a.js")',
      'require("fs").readFileSync("$p(:1:)/file", "utf8")',
      'require("fs").writeFileSync("$p(:1:)/new", "")',
      '/x/',
      'for (const n of [1]) n',
      'typeof require.resolve("semver")',
    ];
    const all = () => Promise.all(acts.map(inKid));
    expect(await all()).toEqual(['a', 'sub', 'EACCES', 'ERR_TRAPPED', 1, 'string']);
    await interp.deny('loop');
    await interp.configure({ accessPath: [dir] });
    expect(await interp.withPolicy({}, all)).toEqual([
      'EACCES',
      'EACCES',
      'EACCES',
      'ERR_TRAPPED',
      'ERR_TRAPPED',
      'string',
    ]);
  });

  test('its limits cover its whole subtree', async () => {
    const counted = await parenting({ limits: { children: 2 } });
    expect(
      await codeOf(
        counted.eval(
          'interp.create("a", { permit: ["interp"], limits: { children: 99 } }); interp.eval("a", "interp.create(); interp.create()")',
        ),
      ),
    ).toBe('ERR_LIMIT_CHILDREN');

    const fill = 'interp.eval(interp.create(), "globalThis.kept = new Uint8Array(9e7).fill(1); 0")';
    const hungry = await parenting({ limits: { memoryMb: 128 } });
    await hungry.eval(fill);
    expect(await codeOf(hungry.eval(`${fill}; ${fill}; new Promise(() => {})`))).toBe('ERR_LIMIT_MEMORY');

    const busy = await parenting({ limits: { cpuMs: 1000 } });
    expect(
      await codeOf(
        busy.eval(
          'for (;;) { interp.eval(interp.create(), "for (const end = Date.now() + 100; Date.now() < end; );"); interp.delete("interp0") }',
        ),
      ),
    ).toBe('ERR_LIMIT_CPU');

    const slow = await parenting();
    await slow.eval('interp.create("kid", { limits: { timeMs: 1e9 } })');
    const kid = slow.supervisor.get(['parent', 'kid']);
    expect(await codeOf(slow.eval('interp.eval("kid", "for (;;);")', { timeMs: 100 }))).toBe('ERR_LIMIT_TIME');
    expect(await kid.closed).toEqual({ reason: 'deleted' });
  });
});

describe('channels', () => {
  function sink() {
    const stream = new Writable({ write: (chunk, _encoding, done) => ((stream.text += chunk), done()) });
    return Object.assign(stream, { text: '' });
  }

  test('holders share one position, and the last to close or die closes the stream', async () => {
    const supervisor = supervise();
    const [a, b] = [await supervisor.create(), await supervisor.create()];
    const [input, output] = [Readable.from(['one\r\ntw', 'o\nthree', ' more'], { objectMode: false }), sink()];
    await a.attachChannel('in', input);
    await a.attachChannel('out', output);
    for (const name of ['in', 'out', 'out']) await a.shareChannel(name, b);
    await a.eval('channel("out").write(channel("in").readLine() + "|"); channel("out").close()');
    await b.eval(
      'const out = channel("out"); out.write(channel("in").readLine() + "|"); for await (const chunk of channel("in")) out.write(chunk)',
    );
    expect([
      await a.eval('channel("in").read()'),
      await codeOf(a.eval('channel("out")')),
      await codeOf(b.eval('out.read()')),
      output.writableEnded,
    ]).toEqual([null, 'ERR_NOT_FOUND', 'EBADF', false]);
    process.kill(b.pid, 'SIGKILL');
    await once(output, 'finish');
    expect(output.text).toBe('one|two|three more');
  });

  test('a transfer takes the name from the giver, and one that fails changes nothing', async () => {
    const interp = await start({ name: 'parent', permit: ['interp'] });
    const [output, gone] = [sink(), await interp.supervisor.create()];
    await gone.delete();
    await interp.attachChannel('out', output);
    expect([
      await codeOf(interp.transferChannel('out', gone)),
      await codeOf(interp.shareChannel('absent', interp)),
    ]).toEqual(['ERR_DELETED', 'ERR_NOT_FOUND']);
    await interp.transferChannel('out', interp);
    await interp.eval(
      'interp.transfer([], "out", interp.create("kid")); interp.eval("kid", "channel(`out`).write(`kid`)")',
    );
    expect(await codeOf(interp.eval('channel("out")'))).toBe('ERR_NOT_FOUND');
    await interp.supervisor.get(['parent', 'kid']).transferChannel('out', interp);
    await interp.eval('channel("out").write(" parent"); channel("out").close()');
    expect([output.text, output.writableEnded]).toEqual(['kid parent', true]);
  });

  test('a slow reader holds the guest back, and a failing stream is an error that it can catch', async () => {
    const interp = await start();
    const pipe = new PassThrough();
    await interp.attachChannel('out', pipe);
    const writing = interp.eval(
      'try { for (;;) channel("out").write(new Uint8Array(1e5)) } catch (error) { error.message }',
    );
    await eventually(() => pipe.writableLength).toBeGreaterThan(0);
    await delay(100);
    expect(pipe.writableLength + pipe.readableLength).toBeLessThan(3e5);
    pipe.destroy(new Error('/a/real/path'));
    expect(await writing).toBe('EIO');
  });
});
