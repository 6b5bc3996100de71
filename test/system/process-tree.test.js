import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { eventually, has, host, isRunning, pathWith, start } from '../support/index.js';

/** The pid of a process that has left its parent, its group and its session. The shell lives until its input ends. */
const DETACH = `new Promise((resolve) => {
  globalThis.shell = require('child_process').spawn('sh', ['-c', '(setsid sh -c "echo \\\\$\\\\$; exec sleep 30" &); read _']);
  shell.stdout.once('data', (text) => resolve(parseInt(text)));
})`;
const KINDS = [
  ['program', { policy: { exec: [{ name: 'sh', command: 'sh' }] } }],
  ['trusted interpreter', { safe: false }],
];
const canDetach = has('setsid') && has('prlimit');

describe.runIf(canDetach).each(KINDS)("a %s's detached descendant", (kind, options) => {
  const hostThatDetaches = (rest, settings) =>
    host(
      `const interp = await new Supervisor({ confinement: 'off' }).create(${JSON.stringify(options)});
      console.log(await interp.eval(${JSON.stringify(DETACH)})); ${rest}`,
      settings,
    );

  test("ends with the interpreter, and another's does not", async () => {
    const [first, second] = await Promise.all([start(options), start(options)]);
    const pids = await Promise.all([first.eval(DETACH), second.eval(DETACH)]);
    expect(pids.map(isRunning)).toEqual([true, true]);
    await first.delete();
    await eventually(() => pids.map(isRunning)).toEqual([false, true]);
  });

  test.runIf(kind === 'program')('ends when the program does', async () => {
    const interp = await start(options);
    const pid = await interp.eval(DETACH);
    await interp.eval('shell.stdin.end(); require("events").once(shell, "close")');
    await eventually(() => isRunning(pid)).toBe(false);
  });

  test('ends with a host that is killed', async () => {
    const program = hostThatDetaches('setInterval(() => {}, 1000)');
    const pid = parseInt((await once(program.stdout, 'data'))[0]);
    expect(isRunning(pid)).toBe(true);
    program.kill('SIGKILL');
    await program;
    await eventually(() => isRunning(pid)).toBe(false);
  });

  test('lives on where there is no prlimit to mark it', async () => {
    const env = { PATH: await pathWith('sh', 'grep') };
    const pid = parseInt((await hostThatDetaches('await interp.delete()', { env })).stdout);
    onTestFinished(() => void process.kill(pid, 'SIGKILL'));
    expect(isRunning(pid)).toBe(true);
  });
});

test('holding and releasing a child adds no listeners to its pipes', async () => {
  const { stdout, stderr } = await host(`
    const interp = await new Supervisor().create();
    process.on('warning', ({ name }) => name === 'MaxListenersExceededWarning' && console.log(name));
    for (let i = 0; i < 40; i++) await (await interp.eval('({ next: new Promise(setImmediate) })')).next;
    console.log('done');`);
  expect(stdout, stderr).toBe('done');
});
