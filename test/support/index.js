import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { execa, execaSync } from 'execa';
import { Supervisor } from 'safe-interp';
import { expect, onTestFinished } from 'vitest';

export { delay };
export const ROOT = fileURLToPath(new URL('../..', import.meta.url)).replace(/\/$/, '');
export const CLI = join(ROOT, 'dist/cli.cjs');

const works = (...command) => !!process.env.CI || !execaSync(command[0], command.slice(1), { reject: false }).failed;

// A test that needs a tool is skipped on a machine without it, but never in CI.
export const has = (program) => works('which', program);
export const hasUnshare = () => works('unshare', '--user', '--pid', '--fork', 'true');
export const hasLandlock = () => works('perl', '-e', 'exit(syscall(444, 0, 0, 1) < 1)');
export const hasBubblewrap = () => works('bwrap', '--unshare-all', '--ro-bind', '/', '/', 'true');

/** The processes that this one started for interpreters. */
export function interpreters() {
  const children = readFileSync(`/proc/self/task/${process.pid}/children`, 'latin1').split(' ').filter(Boolean);
  return children.filter(
    (pid) => isRunning(pid) && readFileSync(`/proc/${pid}/cmdline`, 'latin1').includes('safe-interp:worker'),
  );
}

/** A supervisor that closes with the test, and keeps its log in `lines`. */
export function supervise(options) {
  const lines = [];
  const supervisor = new Supervisor({ log: (entry) => lines.push(entry), ...options });
  onTestFinished(() => supervisor.close());
  return Object.assign(supervisor, {
    lines,
    errors: () =>
      lines
        .filter(({ level }) => level === 'error')
        .map(({ message }) => message)
        .join('\n'),
  });
}

export async function start(options, supervisorOptions) {
  const supervisor = supervise(supervisorOptions);
  const interp = await supervisor.create(options);
  const printed = { stdout: '', stderr: '' };
  interp.on('output', ({ stream, text }) => (printed[stream] += text));
  return Object.assign(interp, { supervisor, printed });
}

export const link = (target) => ({ linkTo: target });

/** A temporary folder with these files. An object is written as JSON; a name that ends in a slash is a folder. */
export function folder(files = {}) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'si-test-')));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    const path = join(dir, name);
    mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if (content?.linkTo) symlinkSync(content.linkTo, path);
    else if (!name.endsWith('/'))
      writeFileSync(
        path,
        typeof content === 'string' || content instanceof Uint8Array ? content : JSON.stringify(content),
      );
  }
  return dir;
}

/** The error that a promise is rejected with. */
export const failure = (promise) =>
  promise.then(
    (value) => expect.unreachable(`it gave ${String(value)}`),
    (error) => error,
  );
export const codeOf = async (promise) => (await failure(promise)).code;

export function isRunning(pid) {
  try {
    return !/\) [ZX] /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

export const eventually = (read) => expect.poll(read, { timeout: 15_000, interval: 10 });

export function cli(args, options) {
  return execa(process.execPath, [CLI, ...args], {
    reject: false,
    stripFinalNewline: false,
    timeout: 50_000,
    ...options,
  });
}

/** Runs a program that has `Supervisor` in scope as a host of its own. `place` is a command to run it under. */
export function host(code, { nodeArgs = [], place = [], ...options } = {}) {
  const source = `import { Supervisor } from 'safe-interp';\n${code}`;
  const [file, ...args] = [...place, process.execPath, ...nodeArgs, '--input-type=module', '-e', source];
  return execa(file, args, {
    cwd: ROOT,
    reject: false,
    timeout: 50_000,
    ...options,
  });
}

/** Starts a server on a loopback address for the length of the test. Gives its port. */
export async function listening(server, address = '127.0.0.1') {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(address.startsWith('/') ? server.listen(address) : server.listen(0, address), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return server.address().port;
}

/** A PATH with only these of the machine's programs. */
export async function pathWith(...programs) {
  const paths = await Promise.all(programs.map(async (name) => (await execa('which', [name])).stdout));
  return folder(Object.fromEntries(programs.map((name, index) => [name, link(paths[index])])));
}

/** Wasm that exports `add(a, b)`, `inits()` and, under this name, a function that counts its calls and gives `status`. */
export function wasmWith(entry, status = 0) {
  const section = (id, ...bytes) => [id, bytes.length, ...bytes];
  const exported = (name, index) => [name.length, ...Buffer.from(name), 0, index];
  const body = (...code) => [code.length + 2, 0, ...code, 0x0b];
  return Uint8Array.from([
    ...[0, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    ...section(1, 2, 0x60, 0, 1, 0x7f, 0x60, 2, 0x7f, 0x7f, 1, 0x7f),
    ...section(3, 3, 0, 1, 0),
    ...section(6, 1, 0x7f, 1, 0x41, 0, 0x0b),
    ...section(7, 3, ...exported(entry, 0), ...exported('add', 1), ...exported('inits', 2)),
    ...section(
      10,
      3,
      ...body(0x23, 0, 0x41, 1, 0x6a, 0x24, 0, 0x41, status),
      ...body(0x20, 0, 0x20, 1, 0x6a),
      ...body(0x23, 0),
    ),
  ]);
}
