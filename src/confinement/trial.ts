// Runs code that has all of Node under one layer alone, against a file, a loopback server and a signal of our own.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { SECCOMP_FD, Unavailable, type Mechanism } from './mechanism.js';
import { startProgram } from '../system/programs.js';
import { setpriv } from '../system/wrappers.js';

/** Whether each act succeeded. */
export interface Trial {
  files: boolean;
  network: boolean;
  signals: boolean;
  processes: boolean;
}

/** Ignored by default, so it is harmless wherever it lands. */
const SIGNAL = 'SIGURG';

const attempts = (file: string, port: number): string => `
  const succeeds = async (act) => { try { await act(); return true } catch { return false } };
  Promise.all([
    succeeds(() => require('fs').readFileSync(${JSON.stringify(file)})),
    succeeds(() => require('events').once(require('net').connect(${port}, '127.0.0.1'), 'connect')),
    succeeds(() => require('child_process').execFileSync(process.execPath, ['--version'], { stdio: ['inherit', 'inherit', 'inherit'] })),
    succeeds(() => process.kill(${process.pid}, '${SIGNAL}')),
  ]).then((results) => { require('fs').writeSync(1, JSON.stringify(results)); process.exit() })`;

export async function tryLayer(nodePath: string, mechanism: Mechanism, flags: string[] = []): Promise<Trial> {
  const dir = mkdtempSync(join(tmpdir(), 'safe-interp-'));
  const server = createServer((socket) => socket.on('error', () => {}).destroy());
  let signals = false;
  const noteSignal = (): void => void (signals = true);
  process.on(SIGNAL, noteSignal);
  try {
    writeFileSync(join(dir, 'file'), 'text');
    await once(server.listen(0, '127.0.0.1'), 'listening');
    await setpriv.probe();
    const command = mechanism.wrap([
      nodePath,
      ...flags,
      '-e',
      attempts(join(dir, 'file'), (server.address() as AddressInfo).port),
    ]);
    const { child } = await startProgram(command, {
      cwd: '/',
      stdio: ['ignore', 'pipe', 'pipe', 'ignore', mechanism.seccomp ? 'pipe' : 'ignore'],
    });
    if (mechanism.seccomp) (child.stdio[SECCOMP_FD] as Socket).on('error', () => {}).end(mechanism.seccomp);
    const timer = setTimeout(() => child.kill('SIGKILL'), 20_000);
    const [stdout, stderr] = await Promise.all([text(child.stdout!), text(child.stderr!), once(child, 'exit')]).finally(
      () => clearTimeout(timer),
    );
    const report = /\[[a-z,]+\]$/.exec(stdout);
    if (!report) throw new Unavailable(stderr.split('\n')[0] || `it ended with ${child.signalCode ?? child.exitCode}`);
    const [files, network, processes, sentSignal] = JSON.parse(report[0]) as boolean[];
    // In another pid namespace the same number may be one of the child's own threads, so only arrival counts.
    for (let tries = 0; sentSignal && !signals && tries < 50; tries++) await delay(10);
    return { files, network, signals, processes };
  } finally {
    process.off(SIGNAL, noteSignal);
    server.close();
    rmSync(dir, { recursive: true });
  }
}
