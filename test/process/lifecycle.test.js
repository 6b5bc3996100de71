import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Supervisor } from 'safe-interp';
import { expect, onTestFinished, test } from 'vitest';
import {
  codeOf,
  eventually,
  failure,
  folder,
  has,
  hasBubblewrap,
  hasLandlock,
  hasUnshare,
  host,
  interpreters,
  isRunning,
  pathWith,
  start,
  supervise,
} from '../support/index.js';

test('a child has the permission model, no grants, and nothing of the environment', async () => {
  const { stdout } = await host(
    `import { readFileSync } from 'node:fs';
    const { pid } = await new Supervisor().create();
    console.log(JSON.stringify(['cmdline', 'environ'].map((name) => readFileSync('/proc/' + pid + '/' + name, 'latin1'))));`,
    {
      nodeArgs: ['--title=host-flag'],
      env: { HOST_SECRET: 'x', NODE_V8_COVERAGE: folder(), NODE_OPTIONS: '--no-deprecation' },
    },
  );
  const [cmdline, environ] = JSON.parse(stdout);
  expect(cmdline).toMatch(/\0--(experimental-)?permission\0/);
  expect(cmdline).not.toMatch(/--allow|host-flag/);
  // bubblewrap sets this one itself.
  expect(environ.replace(/^(PWD=\/|TZ=UTC)\0/, '')).toBe('');
});

test('a killed child rejects only its own calls', async () => {
  const supervisor = supervise();
  const [victim, other] = await Promise.all([supervisor.create(), supervisor.create()]);
  const calls = [victim, other].map((interp) =>
    interp.eval('new Promise((resolve) => setTimeout(resolve, 300, "done"))'),
  );
  process.kill(victim.pid, 'SIGKILL');
  expect(await codeOf(calls[0])).toBe('ERR_CRASHED');
  expect(await calls[1]).toBe('done');
  expect((await victim.closed).reason).toBe('crash');
  expect(await codeOf(victim.eval('1'))).toBe('ERR_CRASHED');
  expect(supervisor.children()).toEqual([other.name]);
});

test('idle interpreters and spares do not keep the host alive, but an awaited promise does', async () => {
  const { stdout, exitCode } = await host(`
    const supervisor = new Supervisor({ spares: 2 });
    const interp = await supervisor.create();
    await supervisor.create({ safe: false });
    const { late } = await interp.eval('setInterval(() => {}, 10); ({ late: new Promise((resolve) => setTimeout(resolve, 300, "late")) })');
    console.log(await late);`);
  expect([stdout, exitCode]).toEqual(['late', 0]);
});

test('close leaves no process, timer or descriptor', async () => {
  const { stdout, stderr } = await host(`
    import { readdirSync, readFileSync } from 'node:fs';
    import { createHook } from 'node:async_hooks';
    const timers = new Set();
    createHook({ init: (id, type) => type === 'Timeout' && timers.add(id), destroy: (id) => timers.delete(id) }).enable();
    async function round() {
      const supervisor = new Supervisor({ spares: 1 });
      const all = await Promise.all([supervisor.create(), supervisor.create({ safe: false }), supervisor.create()]);
      await Promise.all(all.map((interp) => interp.eval('setTimeout(() => {}, 1e6); 0').then(() => interp.usage())));
      all[0].eval('for (;;);').catch(() => {});
      supervisor.create().catch(() => {});
      await supervisor.close();
      const left = [readdirSync('/proc/self/fd').length, readFileSync('/proc/self/task/' + process.pid + '/children', 'latin1')];
      await new Promise(setImmediate); await new Promise(setImmediate);
      return [...left, timers.size];
    }
    const [descriptors] = await round();
    const [now, children, timerCount] = await round();
    console.log(JSON.stringify([now - descriptors, children, timerCount]));`);
  expect(stdout + stderr).toBe('[0,"",0]');
});

test('a closed supervisor makes no more', async () => {
  const supervisor = new Supervisor();
  const starting = codeOf(supervisor.create());
  await supervisor[Symbol.asyncDispose]();
  expect([await starting, await codeOf(supervisor.create())]).toEqual(['ERR_DELETED', 'ERR_DELETED']);
});

test.each([
  ...(hasBubblewrap() ? [['bubblewrap', 'auto', ['bwrap', 'prlimit']]] : []),
  ...(hasUnshare() ? [['unshare', 'auto', ['unshare', 'setpriv', 'prlimit']]] : []),
  ...(hasUnshare() && hasLandlock() ? [['unshare', 'auto', ['unshare', 'setpriv', 'perl']]] : []),
  ...(hasLandlock() ? [['landlock', 'auto', ['perl']]] : []),
  ['none', 'off', ['setpriv']],
])('under %s no child outlives a host that is killed or exits', async (os, confinement, tools) => {
  for (const ending of ['setInterval(() => {}, 1000)', 'process.exit()']) {
    const program = host(
      `const supervisor = new Supervisor({ confinement: '${confinement}' });
      const [idle, busy] = [await supervisor.create(), await supervisor.create()];
      await new Promise((resolve) => busy.on('output', resolve).eval('console.log(); for (;;);'));
      console.log(JSON.stringify([idle.confinement.os, idle.pid, busy.pid]));
      ${ending}`,
      { env: { PATH: await pathWith('getconf', ...tools) } },
    );
    const [found, ...pids] = JSON.parse((await once(program.stdout, 'data'))[0]);
    // If this test fails, its looping guest must not be left behind.
    onTestFinished(() => pids.filter(isRunning).forEach((pid) => process.kill(pid, 'SIGKILL')));
    expect(found).toBe(os);
    if (!ending.includes('exit')) {
      expect(pids.map(isRunning)).toEqual([true, true]);
      process.kill(program.pid, 'SIGKILL');
    }
    await program;
    await eventually(() => pids.map(isRunning)).toEqual([false, false]);
  }
});

test('a trusted interpreter has full Node', async () => {
  const dir = folder({
    'data.txt': 'text',
    'module.mjs': 'export const read = (name) => process.getBuiltinModule("fs").readFileSync(name, "utf8")',
  });
  const interp = await start({ safe: false, cwd: dir, env: { GIVEN: 'yes' } });
  expect([interp.isSafe, interp.confinement.os]).toEqual([false, 'none']);
  expect(
    await interp.eval(
      '[process.pid, { ...process.env }, require("fs").readFileSync("data.txt", "utf8"), typeof (await import("node:net")).connect]',
    ),
  ).toEqual([interp.pid, { GIVEN: 'yes' }, 'text', 'function']);
  expect(await (await interp.import('./module.mjs')).read('data.txt')).toBe('text');
  expect((await interp.call('Object', [Buffer.alloc(5e6, 1)])).length).toBe(5e6);
  expect(await codeOf(interp.eval('process.exit(3)'))).toBe('ERR_EXITED');
  expect(await interp.closed).toEqual({ reason: 'exit', exitCode: 3 });
});

test.each([...(has('ps') ? [[['ps']]] : []), [[]]])(
  "a trusted interpreter's descendants end with it, with the tools %j",
  async (tools) => {
    const { stdout, exitCode } = await host(
      `const interp = await new Supervisor().create({ safe: false });
    console.log(await interp.eval(\`
      const { spawn } = require('child_process');
      const shell = spawn('/bin/sh', ['-c', '/bin/sleep 100 & echo $!; wait'], { detached: true });
      new Promise((resolve) => shell.stdout.once('data', (text) => resolve(shell.pid + ' ' + parseInt(text))))\`));
    await interp.delete();`,
      { env: { PATH: await pathWith('getconf', ...tools) } },
    );
    expect(exitCode).toBe(0);
    await eventually(() => stdout.split(' ').map(isRunning)).toEqual([false, false]);
  },
);

test.runIf(hasBubblewrap())('a spare is confined, used once, and replaced', async () => {
  const parentOf = (pid) => /PPid:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1];
  const supervisor = supervise({ spares: 2 });
  // The second is started only once the first is ready.
  await eventually(interpreters).toHaveLength(2);
  const spares = interpreters();
  const first = await supervisor.create();
  expect(spares).toContain(parentOf(first.pid));
  expect(first.confinement).toEqual({ os: 'bubblewrap', seccomp: true, landlock: false, hardMemoryCap: true });
  await first.eval('var mark = 1');
  await first.delete();
  expect(await (await supervisor.create()).get('mark')).toBeUndefined();
  await eventually(interpreters).toHaveLength(3);
  const small = await supervisor.create({ limits: { memoryMb: 32 } });
  expect((await failure(small.eval('new Uint8Array(1e8)'))).name).toBe('RangeError');
});

test('an execPath that is not Node is named', async () => {
  expect(await failure(supervise({ execPath: '/no/such/node' }).create())).toMatchObject({
    code: 'ERR_INVALID_OPTION',
    message: expect.stringContaining('/no/such/node'),
  });
});
