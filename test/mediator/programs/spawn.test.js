import { expect, test } from 'vitest';
import { codeOf, eventually, failure, folder, isRunning, start } from '../../support/index.js';

const exec = [
  { name: 'say', command: 'echo', args: (args) => args[0] !== 'forbidden' },
  { name: 'async', command: 'echo', args: async () => false },
  { name: 'absent', command: '/no/such/program' },
  ...['cat', 'env', 'sh', 'sleep'].map((name) => ({ name, command: name })),
];

async function running(options) {
  const interp = await start({ policy: { exec }, ...options });
  await interp.eval(
    'var { execFile, execFileSync, execSync, spawn, spawnSync } = require("child_process"), run = require("util").promisify(execFile)',
  );
  return interp;
}

test('a named program runs with no shell and no environment', async () => {
  const interp = await running({ env: { GUEST: '1' } });
  expect(await interp.eval('run("say", ["$HOME; `id` *"])')).toEqual({ stdout: '$HOME; `id` *\n', stderr: '' });
  expect(await interp.eval('execFileSync("env", { encoding: "utf8", env: { LD_PRELOAD: "x" } })')).toBe('');
  expect(await interp.eval('spawnSync("cat", { input: "x".repeat(5e5) }).stdout.length')).toBe(5e5);
  expect(
    await interp.eval(
      'const cat = spawn("cat"); cat.stdin.end("piped"); Promise.all([require("stream/consumers").text(cat.stdout), require("events").once(cat, "close")])',
    ),
  ).toEqual(['piped', [0, null]]);
});

test('anything else is refused, and the log says what would allow it', async () => {
  const interp = await running();
  const refused = [
    'run("echo")',
    'run("/bin/cat")',
    'run("say", ["forbidden"])',
    'run("async")',
    'execSync("say")',
    'spawn("say", { shell: true })',
    'execFileSync("ls")',
    'run("say", { cwd: "/etc" })',
  ];
  expect(await Promise.all(refused.map((code) => codeOf(interp.eval(code))))).toEqual(refused.map(() => 'EACCES'));
  expect(interp.supervisor.errors()).toContain('add { name: "echo", command } to policy.exec');
  expect(await failure(interp.eval('run("absent")'))).toMatchObject({ code: 'ENOENT', message: 'spawn absent ENOENT' });
});

test('failures look as they do in Node', async () => {
  const interp = await running();
  expect(await failure(interp.eval('run("sh", ["-c", "echo bad >&2; exit 3"])'))).toMatchObject({
    code: 3,
    stderr: 'bad\n',
  });
  expect(await failure(interp.eval('execFileSync("sh", ["-c", "exit 4"])'))).toMatchObject({ status: 4 });
  expect(await failure(interp.eval('run("sleep", ["100"], { timeout: 30 })'))).toMatchObject({
    killed: true,
    signal: 'SIGTERM',
  });
  expect(await codeOf(interp.eval('run("cat", ["/dev/zero"])'))).toBe('ERR_CHILD_PROCESS_STDIO_MAXBUFFER');
  expect(
    await interp.eval(
      '[spawnSync("cat", ["/dev/zero"]), spawnSync("sleep", ["100"], { timeout: 30 })].map(({ error }) => error.code)',
    ),
  ).toEqual(['ENOBUFS', 'ETIMEDOUT']);
  expect(await interp.eval('for (let i = 0; i < 40; i++) await run("say"); "no leak"')).toBe('no leak');
});

const START_TREE = `new Promise((resolve) => spawn('sh', ['-c', '/bin/sleep 100 & echo $$ $!; wait']).stdout.once('data', (text) => resolve(String(text).trim().split(' '))))`;

test.each([
  ['the interpreter', {}, (interp) => interp.delete()],
  ['a deadline', {}, (interp) => codeOf(interp.eval('execFileSync("sleep", ["100"])', { timeMs: 100 }))],
  [
    'an interruption',
    { onTimeout: 'interrupt' },
    (interp) => codeOf(interp.eval('run("sleep", ["100"])', { timeMs: 100 })),
  ],
  ['the deadline of the call that started it', { timeMs: 2000 }, () => {}],
])('a program and its descendants end with %s', async (_name, limits, end) => {
  const interp = await running({ limits });
  const pids = await interp.eval(START_TREE);
  expect(pids.map(isRunning)).toEqual([true, true]);
  await end(interp);
  await eventually(() => pids.map(isRunning)).toEqual([false, false]);
});

test('programs have a limit', async () => {
  const interp = await running();
  expect(await codeOf(interp.eval('for (let i = 0; i < 8; i++) spawn("sleep", ["100"]); run("say")'))).toBe('EAGAIN');
});

test('arguments have a limit, and output is kept whole however it is cut up', async () => {
  const interp = await running();
  expect(await codeOf(interp.eval('run("say", Array(30).fill("x".repeat(1e5)))'))).toBe('E2BIG');
  const drip = 'i=0; while [ $i -lt 5000 ]; do printf x; i=$((i + 1)); done';
  expect(await interp.eval(`execFileSync("sh", ["-c", '${drip}'], { maxBuffer: 5000 }) + ""`)).toBe('x'.repeat(5000));
});

test('a tainted guest cannot write to a program that it started earlier', async () => {
  const fs = [{ dir: folder({ a: 'dirty' }), name: 'in', access: 'read', taint: true }];
  const interp = await running({ policy: { exec, fs } });
  await interp.eval(`var cat = spawn('cat'), heard = require('stream/consumers').text(cat.stdout);
    var send = (text) => new Promise((resolve) => cat.stdin.write(text, (error) => resolve(error?.code ?? 'ok')));
    cat.stdin.on('error', () => {}); 0`);
  expect(await interp.eval('send("clean")')).toBe('ok');
  expect(await interp.eval('send(require("fs").readFileSync("$p_in/a"))')).toBe('EACCES');
  expect(await interp.eval('heard')).toBe('clean');
});
