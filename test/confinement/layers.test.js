import { chmodSync, cpSync, readFileSync, readlinkSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { bubblewrap } from '../../src/confinement/bubblewrap.ts';
import { inspectNode, safeFlags } from '../../src/system/node-binary.ts';
import { seccompProgram } from '../../src/confinement/seccomp.ts';
import { tryLayer } from '../../src/confinement/trial.ts';
import { unshare } from '../../src/confinement/unshare.ts';
import { cli, folder, hasBubblewrap, hasUnshare, host, pathWith, ROOT, start } from '../support/index.js';

const node = await inspectNode(process.execPath);
const [withBubblewrap, withUnshare] = [test.runIf(hasBubblewrap()), test.runIf(hasUnshare())];
const noLayer = { wrap: (command) => command };

describe('each layer alone, under code that has all of Node', () => {
  test('with no layer every act succeeds', async () => {
    expect(await tryLayer(node.path, noLayer)).toEqual({ files: true, network: true, signals: true, processes: true });
  });

  test('the permission model stops files and processes', async () => {
    expect(await tryLayer(node.path, noLayer, safeFlags(node))).toMatchObject({ files: false, processes: false });
  });

  withBubblewrap('bubblewrap stops all four', async () => {
    expect(await tryLayer(node.path, await bubblewrap(node.path))).toEqual({
      files: false,
      network: false,
      signals: false,
      processes: false,
    });
  });

  withBubblewrap('it is the filter that stops processes, and the namespaces the rest', async () => {
    const { wrap } = await bubblewrap(node.path);
    const unfiltered = {
      wrap: (command) =>
        wrap(command).filter((word, index, all) => word !== '--seccomp' && all[index - 1] !== '--seccomp'),
    };
    expect(await tryLayer(node.path, unfiltered)).toEqual({
      files: false,
      network: false,
      signals: false,
      processes: true,
    });
  });

  withUnshare('unshare stops the network and signals', async () => {
    expect(await tryLayer(node.path, unshare())).toMatchObject({ network: false, signals: false });
  });
});

withBubblewrap(
  'a child has its own namespaces, no capabilities, a filter, and a read-only root with little in it',
  async () => {
    const { pid, confinement } = await start({}, { confinement: 'required' });
    expect(confinement).toEqual({ os: 'bubblewrap', seccomp: true, hardMemoryCap: true });
    for (const name of ['user', 'mnt', 'pid', 'net', 'ipc'])
      expect(readlinkSync(`/proc/${pid}/ns/${name}`)).not.toBe(readlinkSync(`/proc/self/ns/${name}`));
    expect(readFileSync(`/proc/${pid}/status`, 'latin1')).toMatch(
      /CapPrm:\s0+\nCapEff:\s0+\n[^]*NoNewPrivs:\s1\nSeccomp:\s2/,
    );
    const mounts = readFileSync(`/proc/${pid}/mountinfo`, 'latin1')
      .trim()
      .split('\n')
      .map((line) => line.split(' '));
    expect(mounts.filter((fields) => !fields[5].startsWith('ro'))).toEqual([]);
    expect(
      mounts.map((fields) => fields[4]).filter((path) => path !== '/' && path !== node.path && !/\.so|ld-/.test(path)),
    ).toEqual([]);
    expect(readdirSync(`/proc/${pid}/root/proc`)).toEqual(['self']);
  },
);

describe.each([
  [
    'x64',
    0xc000003e,
    { read: 0, socket: 41, clone: 56, ptrace: 101, unshare: 272, prctl: 157, mmap: 9, bpf: 321, memfd: 319 },
  ],
  [
    'arm64',
    0xc00000b7,
    { read: 63, socket: 198, clone: 220, ptrace: 117, unshare: 97, prctl: 167, mmap: 222, bpf: 280, memfd: 279 },
  ],
])('the filter for %s', (architecture, audit, calls) => {
  /** Runs the program as the kernel would. */
  function verdict(number, args = [], arch = audit) {
    const program = seccompProgram(architecture);
    const data = (offset) => (offset === 0 ? number : offset === 4 ? arch : (args[(offset - 16) / 8] ?? 0));
    for (let at = 0, accumulator = 0; ; at += 8) {
      const [code, operand] = [program.readUInt16LE(at), program.readUInt32LE(at + 4)];
      if (code === 0x06)
        return { 0x7fff0000: 'allow', 0x80000000: 'kill', 0x50001: 'EPERM', 0x50026: 'ENOSYS' }[operand];
      if (code === 0x15) at += 8 * program[at + (accumulator === operand ? 2 : 3)];
      else accumulator = code === 0x20 ? data(operand) : (accumulator & operand) >>> 0;
    }
  }

  test('allows what Node needs and refuses the rest', () => {
    const THREAD = 0x3d0f00;
    expect([
      verdict(calls.read),
      verdict(calls.clone, [THREAD]),
      verdict(calls.prctl, [15]),
      verdict(calls.mmap, [0, 0, 3, 0x22]),
    ]).toEqual(Array(4).fill('allow'));
    const refused = [
      [calls.socket],
      [calls.ptrace],
      [calls.unshare],
      [425],
      [calls.clone, [17]],
      [calls.clone, [THREAD | 0x10000000]],
      [calls.prctl, [1]],
      [calls.mmap, [0, 0, 3, 0x21]],
    ];
    expect(refused.map((call) => verdict(...call))).toEqual(Array(refused.length).fill('EPERM'));
    expect([435, calls.bpf, calls.memfd, 0x40000000 + calls.socket].map((number) => verdict(number))).toEqual(
      Array(4).fill('ENOSYS'),
    );
    expect(verdict(calls.read, [], 0x40000003)).toBe('kill');
  });
});

describe('where a mechanism is missing or forbidden', () => {
  const report = (confinement) => `
    const supervisor = new Supervisor({ confinement: '${confinement}', log: ({ message }) => /^Confinement/.test(message) && console.error(message) });
    const started = await Promise.all([1, 2].map(() => supervisor.create().then((interp) => interp.eval('0').then(() => interp.confinement.os), (error) => error.code)));
    console.log(started.join());`;

  async function failingBwrap(...tools) {
    const dir = folder({
      bwrap: '#!/bin/sh\necho "bwrap: No permissions to create new namespace" >&2; echo >> "${0%/*}/runs"; exit 1',
    });
    chmodSync(join(dir, 'bwrap'), 0o755);
    return { dir, env: { PATH: `${dir}:${await pathWith('getconf', ...tools)}` } };
  }

  withUnshare('unshare takes over, the log says why, and the probe runs once', async () => {
    const { dir, env } = await failingBwrap('unshare', 'setpriv');
    const { stdout, stderr } = await host(report('required'), { env });
    expect(stdout).toBe('unshare,unshare');
    expect(stderr).toContain('Confinement is unshare: bwrap: No permissions');
    expect(readFileSync(join(dir, 'runs'), 'utf8')).toBe('\n');
  });

  test("with none, 'auto' warns once, 'required' refuses, and 'off' is silent", async () => {
    const { env } = await failingBwrap();
    const [auto, required, off] = await Promise.all(
      ['auto', 'required', 'off'].map((mode) => host(report(mode), { env })),
    );
    expect([auto.stdout, required.stdout, off.stdout]).toEqual([
      'none,none',
      'ERR_CONFINEMENT,ERR_CONFINEMENT',
      'none,none',
    ]);
    expect(
      auto.stderr.match(/Warning: safe-interp: .*No permissions.*unshare is not on the PATH.*Install bubblewrap/g),
    ).toHaveLength(1);
    expect(off.stderr).toBe('');
  });

  withBubblewrap('doctor reports each layer', async () => {
    const full = await cli(['doctor', '--json']);
    expect(JSON.parse(full.stdout).findings.filter(({ works }) => !works)).toEqual([]);
    const bare = await cli(['doctor'], { env: { PATH: await pathWith('getconf') } });
    expect([full.exitCode, bare.exitCode]).toEqual([0, 1]);
    expect(bare.stdout).toMatch(
      /ok +permission model[^]*MISSING bubblewrap +bwrap is not on the PATH; install bubblewrap[^]*MISSING hard memory cap/,
    );
  });
});

withBubblewrap('it works for an ordinary user, with a Node that is installed anywhere', async () => {
  const dir = folder();
  chmodSync(dir, 0o755);
  cpSync(join(ROOT, 'dist'), join(dir, 'dist'), { recursive: true });
  cpSync(node.path, join(dir, 'my node/node'));
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  const { stdout } = await execa(join(dir, 'my node/node'), ['dist/cli.cjs', 'doctor', '--json'], {
    cwd: dir,
    ...user,
  });
  expect(JSON.parse(stdout).findings.filter(({ works }) => !works)).toEqual([]);
});
