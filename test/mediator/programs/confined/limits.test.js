import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { execCli } from '../../../support/exec.js';
import {
  codeOf,
  eventually,
  folder,
  hasBubblewrap,
  hasLandlock,
  isRunning,
  supervise,
} from '../../../support/index.js';
import { PLACES } from '../../../support/places.js';

const shell = (script, options) => supervise().exec('sh', ['-c', script], { cwd: folder(), ...options });
const holding = (mb, ms) => `node -e 'globalThis.held = Buffer.alloc(${mb} << 20, 1); setTimeout(() => {}, ${ms})'`;
const BURN = `perl -e '1 while (times)[0] + (times)[1] < 0.03'`;

/** A time to sleep for, by which the processes of one test are found. */
const newMark = () => `600.${String(Math.random()).slice(2, 12)}`;
function marked(mark) {
  const isMarked = (pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, 'latin1') === `sleep\0${mark}\0`;
    } catch {
      return false;
    }
  };
  return readdirSync('/proc').filter((pid) => isMarked(pid) && isRunning(pid));
}
const detaching = (mark) =>
  `(setsid sleep ${mark} >/dev/null 2>&1 &); sleep ${mark} >/dev/null 2>&1 & sleep 0.1; echo up`;

describe.runIf(hasBubblewrap() && hasLandlock())("a confined program's tree", () => {
  test.each([
    [
      'memory that no one process exceeds',
      `${holding(80, 1500)} & ${holding(80, 1500)}; wait`,
      { memoryMb: 200 },
      'MEMORY',
    ],
    ['files in /tmp', 'head -c 60000000 /dev/zero > /tmp/a; sleep 0.5', { memoryMb: 50 }, 'MEMORY'],
    ['the CPU time of processes that have ended', `for i in $(seq 20); do ${BURN}; done`, { cpuMs: 300 }, 'CPU'],
    ['processes', 'for i in $(seq 20); do sleep 0.5 & done; wait', { processes: 10 }, 'PROCESSES'],
    ['wall time', 'sleep 0.6', { timeMs: 300 }, 'TIME'],
  ])('is ended for %s, and finishes with no limit', async (_what, script, limits, kind) => {
    const [code, free] = await Promise.all([codeOf(shell(script, { limits })), shell(script)]);
    expect([code, free.exitCode]).toEqual([`ERR_LIMIT_${kind}`, 0]);
  });

  test('reports its peak memory and CPU time, however short it ran', async () => {
    const { usage } = await shell(`${holding(100, 0)}; ${BURN}`);
    expect(usage.peakMemoryBytes).toBeGreaterThan(100 << 20);
    expect(usage.cpuMs).toBeGreaterThan(30);
  });

  test.each(['its own end', 'a signal', 'an abort', 'close()'])('does not survive %s', async (ending) => {
    const [mark, supervisor, controller] = [newMark(), supervise(), new AbortController()];
    const program = supervisor.exec('sh', ['-c', `${detaching(mark)}; read _`], {
      cwd: folder(),
      signal: controller.signal,
    });
    const outcome = program.then(
      ({ exitCode, signal }) => exitCode ?? signal,
      ({ code }) => code,
    );
    await once(program.stdout, 'data');
    await eventually(() => marked(mark)).toHaveLength(2);
    expect((await program.usage()).memoryBytes).toBeGreaterThan(0);
    const [end, expected] = {
      'its own end': [() => program.stdin.end('\n'), 0],
      'a signal': [() => program.kill(), 'SIGTERM'],
      'an abort': [() => controller.abort(), 'ERR_CANCELLED'],
      'close()': [() => supervisor.close(), 'ERR_DELETED'],
    }[ending];
    end();
    expect(await outcome).toBe(expected);
    expect(marked(mark)).toEqual([]);
  });

  test.each([
    ['bubblewrap', []],
    ['landlock', []],
    ['bubblewrap', ['--confinement', 'off']],
  ])("under %s %j does not survive the host's SIGKILL", async (os, flags) => {
    const [mark, TMPDIR] = [newMark(), folder()];
    const place = [...PLACES[os], 'sh', '-c', 'echo $$; exec "$@"', 'sh'];
    const command = execCli(folder(), flags, ['sh', '-c', `${detaching(mark)}; wait`], { place, env: { TMPDIR } });
    const hostPid = parseInt((await once(command.stdout, 'data'))[0]);
    await eventually(() => marked(mark)).toHaveLength(2);
    process.kill(hostPid, 'SIGKILL');
    await eventually(() => [...marked(mark), ...readdirSync(TMPDIR)]).toEqual([]);
    await command;
  });
});
