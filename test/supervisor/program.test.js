import { once } from 'node:events';
import { chmodSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { codeOf, delay, failure, folder, hasBubblewrap, link, start, supervise } from '../support/index.js';

const exec = (command, args, options) => supervise().exec(command, args, { cwd: folder(), ...options });

describe.runIf(hasBubblewrap())('supervisor.exec', () => {
  test('resolves at any status, with the output', async () => {
    expect(await exec('sh', ['-c', 'cat; echo "$1" > /dev/stderr; exit 3', 'sh', 'é "$x"\n'], { input: 'in' })).toEqual(
      {
        exitCode: 3,
        stdout: 'in',
        stderr: 'é "$x"\n\n',
        usage: { peakMemoryBytes: expect.any(Number), cpuMs: expect.any(Number) },
      },
    );
    expect(await exec('sh', ['-c', 'kill -HUP $$'])).toMatchObject({ signal: 'SIGHUP' });
  });

  test.each([
    [['no-such-tool'], 'ERR_NOT_FOUND', /Nothing is downloaded/],
    [['true', ['a\0']], 'ERR_INVALID_OPTION', /args\[0\] must be/],
    [['true', [], { policy: { exec: [] } }], 'ERR_INVALID_OPTION', /policy\.exec/],
    [['true', [], { limits: { procesess: 1 } }], 'ERR_INVALID_OPTION', /did you mean "processes"/],
    [['true', [], { cwd: '/no/such' }], 'ERR_INVALID_OPTION', /not a folder/],
    [['true', [], { signal: AbortSignal.abort() }], 'ERR_CANCELLED', /cancelled/],
    [['yes'], 'ERR_LIMIT_OUTPUT', /as a stream/],
  ])('%j rejects with %s', async (args, code, message) => {
    expect(await failure(exec(...args))).toMatchObject({ code, message: expect.stringMatching(message) });
  });

  test('ends cleanly when it is cancelled as it starts', async () => {
    const supervisor = supervise();
    for (const ms of [0, 5, 15, 30])
      expect(await codeOf(supervisor.exec('sleep', ['9'], { cwd: folder(), signal: AbortSignal.timeout(ms) }))).toBe(
        'ERR_CANCELLED',
      );
  });

  test.each(['stdout', 'stderr'])('makes the program wait for a reader of %s', async (name) => {
    const cwd = folder();
    const script = `head -c 80000000 /dev/zero ${name === 'stderr' ? '>&2' : ''}; touch done`;
    const program = supervise().exec('sh', ['-c', script], { cwd, project: 'readwrite' });
    await once(program[name], 'readable');
    await delay(300);
    expect(readdirSync(cwd)).toEqual([]);
    let length = 0;
    for await (const chunk of program[name]) length += chunk.length;
    expect([length, (await program).exitCode, readdirSync(cwd)]).toEqual([80_000_000, 0, ['done']]);
  });

  test('finds commands as npx does, and runs npm scripts', async () => {
    const cwd = folder({
      'package.json': { name: 'app', bin: { own: 'node_modules/tool-cli/cli.js' }, scripts: { build: 'tool' } },
      'node_modules/tool-cli/package.json': { name: 'tool-cli', bin: { tool: 'cli.js' } },
      'node_modules/tool-cli/cli.js': '#!/usr/bin/env node\nconsole.log(process.execPath)',
      'node_modules/.bin/tool': link('../tool-cli/cli.js'),
      'src/': '',
    });
    chmodSync(join(cwd, 'node_modules/tool-cli/cli.js'), 0o755);
    for (const [command, ...args] of [['tool'], ['tool-cli'], ['own'], ['npm', 'run', '-s', 'build']])
      expect((await exec(command, args, { cwd: join(cwd, 'src') })).stdout).toBe(`${process.execPath}\n`);
    expect((await failure(exec(join(cwd, 'node_modules/.bin/tool')))).message).toContain(
      'access: "read" } to policy.fs',
    );
  });

  test("runs a guest's program under the guest's own policy, with confined: true", async () => {
    const cwd = folder({ 'data/a': 'granted ', 'data/sub/b': 'narrow ', 'other/c': 'SECRET' });
    const exec = [
      { name: 'held', command: 'sh', confined: true },
      { name: 'free', command: 'sh' },
    ];
    const interp = await start({ cwd, policy: { fs: [{ dir: 'data', access: 'read' }], exec } });
    const run = (name) =>
      interp.eval(
        `String(require('child_process').spawnSync('${name}', ['-c', 'cat data/a data/sub/b other/c -'], { input: '!' }).stdout)`,
      );
    expect([await run('free'), await run('held')]).toEqual(['granted narrow SECRET!', 'granted narrow !']);
    const narrower = { fs: [{ dir: 'data/sub', access: 'read' }], exec: [{ name: 'held' }] };
    expect(await interp.withPolicy(narrower, () => run('held'))).toBe('narrow !');
  });
});
