// Runs code that has all of Node under one layer alone, against a file, a loopback server and a signal of our own.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { execa } from 'execa';
import { Unavailable, type Mechanism } from './mechanism.js';
import { EMPTY_ENVIRONMENT } from './programs.js';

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
    const [command, ...args] = mechanism.wrap([
      nodePath,
      ...flags,
      '-e',
      attempts(join(dir, 'file'), (server.address() as AddressInfo).port),
    ]);
    const stdio = [
      'ignore',
      'pipe',
      'pipe',
      'ignore',
      mechanism.seccomp ? new Uint8Array(mechanism.seccomp) : 'ignore',
    ] as const;
    const { stdout, stderr, shortMessage } = await execa(command, args, {
      ...EMPTY_ENVIRONMENT,
      cwd: '/',
      stdio,
      reject: false,
      timeout: 20_000,
      killSignal: 'SIGKILL',
    });
    const report = /\[[a-z,]+\]$/.exec(stdout ?? '');
    if (!report) throw new Unavailable(stderr?.split('\n')[0] || shortMessage?.split(':')[0]);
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
