import { createRequire } from 'node:module';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import * as imported from 'safe-interp';
import { describe, expect, test } from 'vitest';
import { standInNode } from '../support/fuzz.js';
import { codeOf, eventually, failure, folder, has, listening, start, supervise } from '../support/index.js';

const { GuestError, Interp, InterpError, Pool, Supervisor } = imported;
const require = createRequire(import.meta.url);
const words = (text) => text.trim().split(/\s+/);

test.each([
  ['safe-interp', 'GuestError Interp InterpError Pool Supervisor'],
  ['safe-interp/rollup', 'sandboxed'],
  ['safe-interp/esbuild', 'sandboxed'],
])('%s exports %s, the same by import and by require', async (entry, names) => {
  const exports = await import(entry);
  for (const name of words(names)) {
    expect(exports[name], name).toBeTypeOf('function');
    expect(require(entry)[name], name).toBe(exports[name]);
  }
});

test('the manifest is exported, and names the command', () => {
  expect(require('safe-interp/package.json').bin).toHaveProperty('safe-interp');
});

test('the members of each class', async () => {
  const interp = await start();
  const { supervisor } = interp;
  for (const [object, Class, methods] of [
    [supervisor, Supervisor, 'create pool get exists children setLog setSyncMode close'],
    [supervisor.pool({ module: 'semver', size: 1 }), Pool, 'call close'],
    [
      interp,
      Interp,
      `eval evalFile import call get set idle share alias unalias aliases aliasTarget hide expose hidden invokeHidden
      init configuration configure addToAccessPath findInAccessPath create children permit permitOnly deny denyOnly trap
      untrap attachChannel shareChannel transferChannel withPolicy untaint usage cancel delete on once off`,
    ],
  ]) {
    expect(object).toBeInstanceOf(Class);
    expect([...words(methods), Symbol.asyncDispose].filter((name) => typeof object[name] !== 'function')).toEqual([]);
  }
  const [number, boolean] = [expect.any(Number), expect.any(Boolean)];
  expect(interp).toMatchObject({
    name: expect.stringMatching(/^interp\d$/),
    path: [interp.name],
    isSafe: true,
    alive: true,
    pid: number,
    confinement: { os: expect.any(String), seccomp: boolean, hardMemoryCap: boolean },
    closed: expect.any(Promise),
    mask: expect.arrayContaining(['interp']),
    tainted: false,
  });
  expect(await interp.usage()).toMatchObject({ memoryBytes: number, cpuMs: number });
  expect(interp.configuration()).toMatchObject({ accessPath: [], statics: true, nested: false, strictNames: false });
  expect(new Supervisor()).toMatchObject({ syncMode: true, log: undefined });
  expect(new InterpError('ERR_DELETED', 'a', { cause: 1 })).toMatchObject({
    name: 'InterpError',
    code: 'ERR_DELETED',
    message: 'a',
    cause: 1,
  });
});

test("the supervisor's options", async () => {
  const dir = folder({ 'sub/': '' });
  const supervisor = supervise({
    confinement: 'off',
    spares: 1,
    autoPath: [dir],
    syncMode: false,
    statics: { answer: 'module.exports = 42' },
    execPath: process.execPath,
  });
  expect(supervisor.syncMode).toBe(false);
  const interp = await supervisor.create({ name: 'a' });
  expect([interp.confinement.os, await interp.eval('require("answer")')]).toEqual(['none', 42]);
  expect(interp.configuration().accessPath).toEqual([dir, join(dir, 'sub')]);
  await interp.configure({ autoPath: [join(dir, 'sub')] });
  expect(await interp.eval('autoPath')).toEqual(['$p(:1:)']);
  await failure(interp.eval('source("/absent.js")'));
  for (const level of ['notice', 'error'])
    expect(supervisor.lines).toContainEqual(
      expect.objectContaining({ level, interp: 'a', message: expect.any(String) }),
    );
  const child = await interp.create({ name: 'b' });
  expect([supervisor.children(), interp.children(), child.path]).toEqual([['a'], ['b'], ['a', 'b']]);
  expect([supervisor.get(['a', 'b']) === child, supervisor.exists('a'), supervisor.exists('b')]).toEqual([
    true,
    true,
    false,
  ]);
  await interp[Symbol.asyncDispose]();
  supervisor.setSyncMode(true);
  supervisor.setLog();
  expect(supervisor).toMatchObject({ syncMode: true, log: undefined });
});

test("'required' gives confinement or ERR_CONFINEMENT", async () => {
  const auto = await start({}, { confinement: 'auto' });
  const required = await supervise({ confinement: 'required' })
    .create()
    .then(
      ({ confinement }) => confinement.os,
      ({ code }) => code,
    );
  expect(required).toBe(auto.confinement.os === 'none' ? 'ERR_CONFINEMENT' : auto.confinement.os);
});

test("an interpreter's options", async () => {
  const cwd = folder({
    'lib/a.js': '1',
    'lib/a-name-that-is-long.js': '2',
    'node_modules/tool/package.json': { name: 'tool' },
    'node_modules/tool/index.js': 'exports.argv = process.argv.slice(2)',
  });
  const deleted = [];
  const interp = await start({
    name: 'a',
    cwd,
    packages: ['tool'],
    accessPath: ['lib'],
    aliases: { twice: (n) => n * 2 },
    env: { A: 'b' },
    permit: ['interp'],
    deny: ['with'],
    deleteHook: (name) => deleted.push(name),
    statics: true,
    nested: true,
    strictNames: true,
    bare: false,
    safe: true,
    policy: {},
    limits: {
      memoryMb: 256,
      timeMs: Infinity,
      cpuMs: Infinity,
      onTimeout: 'kill',
      messageBytes: 2 ** 20,
      handles: 100,
      outputBytes: Infinity,
      children: 1,
    },
  });
  expect(await interp.eval('[twice(2), process.env.A, source("$p(:0:)/a.js")]')).toEqual([4, 'b', 1]);
  expect(await interp.import('tool', { argv: ['x'], timeMs: 20_000 })).toMatchObject({ argv: ['x'] });
  expect([interp.mask.includes('with'), interp.mask.includes('interp')]).toEqual([true, false]);
  const sourceLong = () => interp.eval('source("$p(:0:)/a-name-that-is-long.js")');
  expect(await failure(sourceLong())).toBeInstanceOf(GuestError);
  await interp.configure({ strictNames: false, statics: false });
  expect(await sourceLong()).toBe(2);
  expect(await failure(interp.eval('require("node:zlib")'))).toBeInstanceOf(GuestError);
  expect(interp.configuration()).toMatchObject({ nested: true, statics: false, deleteHook: expect.any(Function) });
  await interp.delete();
  expect([await interp.closed, deleted, interp.alive]).toMatchObject([{ reason: 'deleted' }, ['a'], false]);

  const bare = await start({ bare: true });
  expect(await bare.eval('typeof source')).toBe('undefined');
  await bare.init({ accessPath: [cwd], deleteHook: null });
  expect([await bare.addToAccessPath(join(cwd, 'lib')), bare.findInAccessPath(cwd)]).toEqual(['$p(:1:)', '$p(:0:)']);
  expect(await bare.eval('source("$p(:1:)/a.js")')).toBe(1);
  const trusted = await start({ safe: false });
  expect([trusted.isSafe, await trusted.eval('process.pid')]).toEqual([false, trusted.pid]);
});

test('running code, aliases, channels and events', async () => {
  const interp = await start();
  const other = await interp.supervisor.create();
  await interp.set('value', new Map([[1n, new Date(0)]]));
  expect(await interp.get('value')).toEqual(new Map([[1n, new Date(0)]]));
  expect(await interp.call('Math.max', [1, 2], { signal: new AbortController().signal })).toBe(2);
  expect(await interp.call(await interp.eval('(n) => n + 1'), [1])).toBe(2);
  expect(await interp.evalFile(join(folder({ 'a.js': '6 * 7' }), 'a.js'))).toBe(42);
  const thrown = await failure(interp.eval('undeclared = 1', { strict: true, filename: 'named.js' }));
  expect(thrown).toBeInstanceOf(GuestError);
  expect(thrown).toMatchObject({ name: 'ReferenceError', stack: expect.stringContaining('named.js') });
  expect(await failure(interp.eval('throw 5'))).toMatchObject({ value: 5 });
  expect(
    await failure(interp.eval('throw Object.assign(new Error("a", { cause: 1 }), { code: "B", c: 2 })')),
  ).toMatchObject({ message: 'a', cause: 1, code: 'B', c: 2 });
  const holder = { shared: 1 };
  await interp.share(holder, ['shared']);
  await interp.eval('shared += 1');
  expect(holder.shared).toBe(2);

  const add = async (a, b) => a + b;
  await interp.alias('add', add, { args: [1], blocking: true });
  await other.alias('far', { interp, command: 'add' });
  expect([await interp.eval('add(2) * 2'), await other.eval('far(5)')]).toEqual([6, 6]);
  expect(interp.aliasTarget('add')).toMatchObject({ target: add, args: [1] });
  expect(other.aliasTarget('far').command).toBe('add');
  await interp.hide('add', 'secret');
  expect([interp.hidden(), await interp.invokeHidden('secret', [3])]).toEqual([['secret'], 4]);
  await interp.expose('secret', 'sum');
  expect(interp.aliases()).toContain('sum');
  await interp.unalias('sum');
  expect(interp.aliasTarget('sum')).toBeUndefined();

  const [input, output] = [new PassThrough().end('a\nb\nc'), new PassThrough()];
  await interp.attachChannel('in', input);
  await interp.attachChannel('out', output);
  await interp.shareChannel('in', other);
  await interp.transferChannel('out', other);
  expect([await interp.eval('channel("in").readLine()'), await other.eval('channel("in").readLine()')]).toEqual([
    'a',
    'b',
  ]);
  await other.eval('channel("out").write("d")');
  expect(String(output.read())).toBe('d');
  expect(await other.eval('["read", "close", Symbol.asyncIterator].map((name) => typeof channel("in")[name])')).toEqual(
    Array(3).fill('function'),
  );

  const errors = [];
  interp.on('backgroundError', (error) => errors.push(error.message));
  await interp.eval('console.log(1); console.error(2); void setTimeout(() => { throw new Error("late") })');
  await interp.idle({ timeMs: 20_000 });
  await eventually(() => [interp.printed, errors]).toEqual([{ stdout: '1\n', stderr: '2\n' }, ['late']]);
});

test('the operations and tags of the mask', async () => {
  const interp = await start();
  const syntax = words('loop function class generator async import regexp throw try with debugger');
  const abilities = words('eval wasm timers clock random print interp');
  for (const [given, denied] of [
    [[':syntax'], syntax],
    [[':abilities'], abilities],
    [[':all'], [...syntax, ...abilities]],
    [[':control'], words('loop throw try')],
    [[':nondeterministic'], words('clock random timers')],
    ...[...syntax, ...abilities].map((name) => [[name], [name]]),
  ]) {
    await interp.denyOnly(...given);
    expect(interp.mask).toEqual(expect.arrayContaining(denied));
  }
  await interp.permitOnly(':default');
  await interp.deny(':control', '!try');
  await interp.trap('class', 'with');
  await interp.untrap('class');
  await interp.permit('throw');
  expect(interp.mask.filter((name) => [...syntax, ...abilities].includes(name)).sort()).toEqual(
    words('interp loop with'),
  );
});

test("the guest's globals and modules", async () => {
  const interp = await start({ accessPath: [folder()], permit: ['interp'] });
  const members = (holder, names) => words(names).map((name) => `${holder}.${name}`);
  const globals = [
    ...words(`console Intl WebAssembly SharedArrayBuffer Atomics setTimeout setInterval setImmediate clearTimeout
      clearInterval clearImmediate queueMicrotask global TextEncoder TextDecoder atob btoa Event CustomEvent EventTarget
      AbortController AbortSignal DOMException structuredClone performance crypto CryptoKey CompressionStream
      DecompressionStream ReadableStream WritableStream TransformStream TextEncoderStream TextDecoderStream Blob File
      fetch Request Response Headers FormData Buffer URL URLSearchParams process channel restrict source exit
      requirePackage require load autoPath library`),
    ...members('file', 'dirname join extension root tail pathtype split'),
    ...members('encoding', 'names system convertFrom convertTo'),
    ...members(
      'interp',
      'create delete exists children isSafe eval call alias unalias aliases aliasTarget share transfer',
    ),
  ];
  expect(
    await interp.eval(`${JSON.stringify(globals)}.filter((name) => eval("typeof " + name) === "undefined")`),
  ).toEqual([]);
  const modules = words(`assert assert/strict async_hooks buffer child_process cluster console constants crypto dgram
    diagnostics_channel dns dns/promises domain events fs fs/promises http http2 https inspector inspector/promises module
    net os path path/posix path/win32 perf_hooks process punycode querystring readline readline/promises repl stream
    stream/consumers stream/promises stream/web string_decoder sys timers timers/promises tls trace_events tty url util
    util/types v8 vm wasi worker_threads zlib`);
  expect(await interp.eval(`${JSON.stringify(modules)}.filter((name) => !require("node:" + name))`)).toEqual([]);
});

test.runIf(has('echo'))('the rules of a policy', async () => {
  const cwd = folder({ 'data/a': 'text', 'data/.b': '', 'data/sub/c': '', 'out/old': '' });
  const greeter = () => createServer((socket) => socket.end('hi'));
  const port = await listening(greeter());
  await listening(greeter(), join(cwd, 'socket'));
  const interp = await start({
    cwd,
    policy: {
      fs: [
        { dir: 'data', access: 'read', name: 'data', subdirs: false, dotfiles: false, symlinks: 'refuse', taint: true },
        { dir: 'out', access: 'readwrite', exclusive: true, maxBytes: 4 },
      ],
      connect: [{ host: '127.0.0.1', ports: [port, [port, port]], taint: false }],
      listen: [{ ports: [[0, 65535]], address: '127.0.0.1', from: ['127.0.0.0/8'] }],
      unix: [{ path: 'socket', name: 'service' }],
      exec: [{ name: 'say', command: 'echo', args: (args) => args[0] === 'yes' }],
    },
  });
  await interp.eval(`var fs = require('fs'), net = require('net'), { execFileSync } = require('child_process');
    var heard = (to) => new Promise((resolve, reject) => net.connect(to).on('data', resolve).on('error', reject))`);
  const outcome = (code) => interp.eval(code).then(String, (error) => error.code);
  for (const [code, expected] of [
    [`heard({ host: '127.0.0.1', port: ${port} })`, 'hi'],
    ['heard({ path: "service" })', 'hi'],
    [
      'new Promise((resolve) => net.createServer().listen(0, function () { resolve(this.address().address) }))',
      '127.0.0.1',
    ],
    ['execFileSync("say", ["yes"])', 'yes\n'],
    ['execFileSync("say", ["no"])', 'EACCES'],
    ['fs.writeFileSync("out/new", "abc")', 'undefined'],
    ['fs.writeFileSync("out/old", "")', expect.stringMatching(/^(EACCES|EEXIST)$/)],
    ['fs.writeFileSync("out/more", "abc")', 'EDQUOT'],
    ['fs.readFileSync("data/.b")', 'EACCES'],
    ['fs.readFileSync("data/sub/c")', 'EACCES'],
    ['restrict({}, () => fs.readFileSync("data/a"))', 'EACCES'],
    ['fs.readFileSync("/$p_data/a")', 'text'],
  ])
    expect(await outcome(code), code).toEqual(expected);
  expect(interp.tainted).toBe(true);
  await interp.untaint();
  expect([interp.tainted, await interp.withPolicy({}, () => outcome('fs.readFileSync("data/a")'))]).toEqual([
    false,
    'EACCES',
  ]);
});

test("a pool's options", async () => {
  const dir = folder({ 'tasks.mjs': 'let calls = 0; export const count = (n) => (console.log(n), ++calls)' });
  const pool = supervise().pool({ module: join(dir, 'tasks.mjs'), size: 1, maxQueue: 1, maxCalls: 2, env: {} });
  const printed = [];
  const options = { timeMs: 20_000, signal: new AbortController().signal, onOutput: (output) => printed.push(output) };
  expect([await pool.call('count', ['a'], options), await pool.call('count'), await pool.call('count')]).toEqual([
    1, 2, 1,
  ]);
  expect(printed).toMatchObject([{ stream: 'stdout', text: 'a\n' }]);
  expect(await codeOf(Promise.all([1, 2, 3].map(() => pool.call('count'))))).toBe('ERR_QUEUE_FULL');
  await pool.close();
});

describe('error codes', () => {
  const evaluating = (code, options) => (interp) => interp.eval(code, options);
  const stoppedBy = (stop) => (interp) => Promise.all([interp.eval('for (;;);'), stop(interp)]);

  test.each([
    ['ERR_LIMIT_TIME', 'limit', {}, evaluating('for (;;);', { timeMs: 20 })],
    ['ERR_LIMIT_MEMORY', 'limit', { memoryMb: 16 }, evaluating('for (const all = []; ; ) all.push([])')],
    ['ERR_LIMIT_CPU', 'limit', { cpuMs: 500 }, evaluating('for (;;);')],
    ['ERR_LIMIT_OUTPUT', 'limit', { outputBytes: 2000 }, evaluating('for (;;) console.log("text")')],
    ['ERR_CANCELLED', expect.any(String), {}, stoppedBy((interp) => interp.cancel())],
    ['ERR_DELETED', 'deleted', {}, stoppedBy((interp) => interp.delete())],
    ['ERR_CRASHED', 'crash', {}, stoppedBy(({ pid }) => process.kill(pid, 'SIGKILL'))],
    ['ERR_EXITED', 'exit', {}, evaluating('exit(3)')],
  ])('%s ends the interpreter', async (code, reason, limits, act) => {
    const interp = await start({ limits });
    const error = await failure(act(interp));
    expect([error instanceof InterpError, error.code]).toEqual([true, code]);
    expect(await interp.closed).toMatchObject({ reason, ...(reason === 'exit' && { exitCode: 3 }) });
  });

  test('ERR_PROTOCOL ends the interpreter', async () => {
    const interp = await start({}, { execPath: standInNode(folder()), confinement: 'off' });
    expect(await codeOf(interp.eval(JSON.stringify({ writes: ['ff'.repeat(16)] })))).toBe('ERR_PROTOCOL');
    expect(await interp.closed).toMatchObject({ reason: 'protocol' });
  });

  test('the others leave it alive', async () => {
    const limits = { messageBytes: 2 ** 16, handles: 50, children: 1, onTimeout: 'interrupt' };
    const interp = await start({ limits, permit: ['interp'], deny: ['debugger'] });
    await interp.alias('run', (callback) => callback(), { blocking: true });
    for (const [code, act] of [
      ['ERR_LIMIT_TIME', evaluating('new Promise(() => setTimeout(() => {}, 1e6))', { timeMs: 200 })],
      ['ERR_LIMIT_MESSAGE', evaluating('"x".repeat(2 ** 17)')],
      ['ERR_LIMIT_CHILDREN', evaluating('interp.create(); interp.create()')],
      ['ERR_NOT_CLONEABLE', () => interp.set('a', Symbol())],
      ['ERR_DEADLOCK', evaluating('await 0; run(async () => { await 0 })')],
      ['ERR_TRAPPED', evaluating('debugger')],
      ['ERR_INVALID_OPTION', evaluating('1', { misspelt: true })],
      ['ERR_NOT_FOUND', () => interp.evalFile(join(folder(), 'absent.js'))],
      ['ERR_INVALID_SOURCE', () => interp.evalFile(folder())],
      ['EACCES', evaluating('require("fs").writeFileSync("/a", "")')],
      ['ERR_LIMIT_CALLS', evaluating('function again() { return run(again) } again()')],
      ['ERR_LIMIT_HANDLES', evaluating('Array.from({ length: 100 }, () => () => {})')],
    ])
      expect([await codeOf(act(interp)), interp.alive]).toEqual([code, true]);
  });
});
