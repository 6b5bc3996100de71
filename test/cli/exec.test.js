import { once } from 'node:events';
import { chmodSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { execCli, project } from '../support/exec.js';
import { cli, CLI, delay, folder, has, hasBubblewrap, link, listening, ROOT } from '../support/index.js';

/** Runs a shell line on a terminal of its own. */
const onTerminal = (cwd, line) => execa('script', ['-qec', line, '/dev/null'], { cwd, reject: false, timeout: 50_000 });
const EXEC = `'${process.execPath}' '${CLI}' exec --`;

describe.runIf(hasBubblewrap())('safe-interp exec', () => {
  test('builds with Vite as plain Vite does', async () => {
    const files = {
      'package.json': { type: 'module' },
      'index.html': '<script type="module" src="/main.js"></script>',
      'main.js': 'console.log(import.meta.env.VITE_KEY ?? "no key")',
      'vite.config.js':
        'export default { logLevel: "warn", build: { rollupOptions: { output: { entryFileNames: "out.js" } } } }',
      '.env': 'VITE_KEY=secret',
      node_modules: link(join(ROOT, 'node_modules')),
    };
    const [plain, confined, opened] = [folder(files), folder(files), folder(files)];
    const env = { NODE_ENV: 'production' };
    await execa(join(ROOT, 'node_modules/.bin/vite'), ['build'], { cwd: plain, env });
    await execCli(confined, ['--allow-write'], ['vite', 'build'], { env });
    expect(
      (await execCli(opened, ['--allow-write=dist', '--allow-read=.env'], ['vite', 'build'], { env })).stderr,
    ).toBe('');
    const built = (dir) => readFileSync(join(dir, 'dist/out.js'), 'utf8');
    expect(built(opened)).toBe(built(plain));
    expect(built(confined)).toBe(built(plain).replace('secret', 'no key'));
  });

  test('passes input, harmless variables and the exit status, and keeps the order of output', async () => {
    const env = { NODE_ENV: 'test', TOKEN: 'x', COPIED: 'c', VITE_X: 'x' };
    const script = 'cat; echo "$NODE_ENV,$TOKEN,$COPIED,$SET" >&2; echo end; exit 7';
    const place = ['sh', '-c', '"$@" 2>&1', 'sh'];
    const result = await execCli(folder(), ['--env', 'COPIED', '--env', 'SET=s'], ['sh', '-c', script], {
      env,
      input: 'in\n',
      place,
    });
    expect([result.exitCode, result.stdout]).toEqual([
      7,
      expect.stringMatching(/pass --env VITE_X\nin\ntest,,c,s\nend$/),
    ]);
    expect((await execCli(folder(), [], ['no-such-tool'])).exitCode).toBe(127);
  });

  test('passes signals on, and dies by the one that ends the program', async () => {
    const command = execCli(
      folder(),
      [],
      ['sh', '-c', 'trap "echo caught" TERM; echo up; while :; do sleep 0.05; done'],
    );
    await once(command.stdout, 'data');
    process.kill(command.pid, 'SIGTERM');
    await once(command.stdout, 'data');
    process.kill(command.pid, 'SIGINT');
    expect(await command).toMatchObject({ signal: 'SIGINT', stdout: 'up\ncaught' });
  });

  test('kills at the third Ctrl-C only if they come in quick succession', async () => {
    const command = execCli(
      folder(),
      [],
      ['perl', '-e', '$| = 1; $SIG{INT} = sub { print "!" }; print "up"; sleep 1 while 1'],
    );
    for (const pause of [0, 0, 1100, 0, 0]) {
      await once(command.stdout, 'data');
      await delay(pause);
      process.kill(command.pid, 'SIGINT');
    }
    expect(await command).toMatchObject({ signal: 'SIGKILL', stdout: 'up!!!!' });
  });

  test("keeps the order of the host's PATH, and warns when the command on it is hidden", async () => {
    const [dir, outside] = [0, 1].map(() => folder({ 'bin/uname': '#!/bin/sh\necho own' }));
    const run = (first) => {
      chmodSync(join(first, 'bin/uname'), 0o755);
      return execCli(dir, [], ['uname'], { env: { PATH: `${first}/bin:${process.env.PATH}` } });
    };
    expect(await run(dir)).toMatchObject({ stdout: 'own', stderr: '' });
    expect(await run(outside)).toMatchObject({
      stdout: 'Linux',
      stderr: expect.stringMatching(/running \S+uname, as \S+ is hidden.*--allow-read=/),
    });
  });

  test('names the flag that would have allowed what failed', async () => {
    const [dir, port] = [project(), await listening(createServer())];
    for (const [command, flag] of [
      [['node', '-e', 'fs.mkdirSync("dist")'], '--allow-write=dist'],
      [['sh', '-c', 'echo > src/new'], '--allow-write=src'],
      [['node', '-e', 'fs.readFileSync(".unknownrc")'], '--allow-read=.unknownrc'],
      [['cat', '../outside/secret.txt'], '--allow-read=../outside/secret.txt'],
      [['node', '-e', `net.connect(${port}, "127.0.0.1", process.exit)`], `--allow-net=127.0.0.1:${port}`],
    ]) {
      expect((await execCli(dir, [], command)).stderr.split('\n').at(-1)).toContain(`to allow it, pass ${flag}`);
      const allowed = await execCli(
        dir,
        [flag],
        command.map((word) => word.replace('"dist"', '"dist/a"')),
      );
      expect(allowed.exitCode).toBe(0);
    }
  });

  test.runIf(has('script'))('prompts on a terminal, and cannot type into it', async () => {
    const prompt = onTerminal(
      folder(),
      `${EXEC} sh -c '[ -t 1 ] && [ -t 2 ] && echo "name?" && read name < /dev/tty && echo "hello $name"'`,
    );
    await once(prompt.stdout, 'data');
    prompt.stdin.write('Ada\n');
    expect((await prompt).stdout).toContain('hello Ada');
    // With a null argument the call types nothing, and gives EFAULT if it would have been allowed.
    const typing = `perl -e 'syscall ${process.arch === 'x64' ? 16 : 29}, 0, 0x5412, 0; print "errno ", $! + 0'`;
    expect((await onTerminal(folder(), typing)).stdout).toMatch(/errno (14|5)$/);
    expect((await onTerminal(folder(), `${EXEC} ${typing}`)).stdout).toMatch(/errno 1$/);
    expect((await onTerminal(folder(), `${EXEC} node -e 'fs.mkdirSync("dist")'`)).stdout).toContain(
      'pass --allow-write=dist',
    );
  });

  test('is a method of the stdio server', async () => {
    const request = {
      jsonrpc: '2.0',
      id: 1,
      method: 'exec',
      params: { command: 'sh', args: ['-c', 'cat - .env; exit 2'], input: 'in', cwd: project() },
    };
    const server = cli(['serve', '--stdio']);
    server.stdin.write(`${JSON.stringify(request)}\n`);
    const [answer] = await once(server.stdout, 'data');
    server.stdin.end();
    expect(JSON.parse(answer).result).toMatchObject({ exitCode: 2, stdout: 'in' });
    await server;
  });
});
