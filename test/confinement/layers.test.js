import { chmodSync, cpSync, readFileSync, readlinkSync, readdirSync, realpathSync } from 'node:fs';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { bubblewrap } from '../../src/confinement/bubblewrap.ts';
import { inspectNode, safeFlags, sharedLibraries } from '../../src/system/node-binary.ts';
import { landlock } from '../../src/confinement/landlock.ts';
import { NO_MECHANISM } from '../../src/confinement/mechanism.ts';
import { ACTS, tryLayer } from '../../src/confinement/trial.ts';
import { unshare } from '../../src/confinement/unshare.ts';
import { cli, folder, hasBubblewrap, hasLandlock, hasUnshare, host, pathWith, ROOT, start } from '../support/index.js';

const node = await inspectNode(process.execPath);
const [withBubblewrap, withUnshare] = [test.runIf(hasBubblewrap()), test.runIf(hasUnshare())];
const withLandlock = test.runIf(hasLandlock());

describe('each layer alone, under code that has all of Node', () => {
  async function succeeding(mechanism, flags) {
    const trial = await tryLayer(node.path, await mechanism, flags);
    return ACTS.filter((act) => trial[act]);
  }

  test('with no layer every act succeeds', async () => {
    expect(await succeeding(NO_MECHANISM)).toEqual(ACTS);
  });

  test('the permission model stops files and processes', async () => {
    const trial = await tryLayer(node.path, NO_MECHANISM, safeFlags(node));
    expect(trial).toMatchObject({ reading: false, writing: false, spawning: false });
  });

  withBubblewrap('bubblewrap stops all', async () => {
    expect(await succeeding(bubblewrap(node.path))).toEqual([]);
  });

  withBubblewrap('its namespaces alone leave only a loopback and processes of its own', async () => {
    const mechanism = await bubblewrap(node.path);
    const wrap = (command) =>
      mechanism.wrap(command).filter((word, index, all) => word !== '--seccomp' && all[index - 1] !== '--seccomp');
    expect(await succeeding({ ...mechanism, wrap })).toEqual(['listening', 'spawning']);
  });

  withLandlock.each([1, 3, 4, Infinity])('Landlock up to version %s stops all, with the filter', async (abi) => {
    expect(await succeeding(landlock(node.path, abi))).toEqual([]);
  });

  withLandlock('with no Landlock the filter stops all but reading, and the limit on open files that', async () => {
    const mechanism = await landlock(node.path, 0);
    expect(await succeeding({ ...mechanism, seal: undefined })).toEqual(['reading']);
    expect(await succeeding(mechanism)).toEqual([]);
  });

  test.runIf(hasUnshare() && hasLandlock())('unshare leaves the files open, until Landlock is under it', async () => {
    expect(await succeeding(unshare())).toEqual(['reading', 'writing', 'listening', 'Unix sockets', 'spawning']);
    expect(await succeeding(unshare(await landlock(node.path)))).toEqual([]);
  });
});

withBubblewrap(
  'a child has its own namespaces, no capabilities, a filter, and a read-only root with little in it',
  async () => {
    const { pid, confinement } = await start({}, { confinement: 'required' });
    expect(confinement).toEqual({ os: 'bubblewrap', seccomp: true, landlock: false, hardMemoryCap: true });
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
      auto.stderr.match(/Warning: safe-interp: .*No permissions.*unshare is not on the PATH.*apk add perl/g),
    ).toHaveLength(1);
    expect(off.stderr).toBe('');
  });

  withBubblewrap('doctor reports each layer', async () => {
    const full = await cli(['doctor', '--json']);
    expect(JSON.parse(full.stdout).findings.filter(({ works }) => !works)).toEqual([]);
    const bare = await cli(['doctor'], { env: { PATH: await pathWith('getconf') } });
    expect([full.exitCode, bare.exitCode]).toEqual([0, 1]);
    expect(bare.stdout).toMatch(
      /ok +permission model[^]*MISSING bubblewrap +bwrap is not on the PATH; install bubblewrap[^]*MISSING landlock .*apk add perl[^]*MISSING hard memory cap/,
    );
  });
});

withBubblewrap('it works for an ordinary user, with a Node that is installed anywhere', async () => {
  const dir = folder();
  chmodSync(dir, 0o755);
  cpSync(join(ROOT, 'dist'), join(dir, 'dist'), { recursive: true });
  cpSync(node.path, join(dir, 'my node/bin/node'));
  // Some builds keep libraries beside the binary.
  for (const library of await sharedLibraries(node.path))
    if (library.includes('/bin/../lib/')) cpSync(realpathSync(library), join(dir, 'my node/lib', basename(library)));
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  const { stdout } = await execa(join(dir, 'my node/bin/node'), ['dist/cli.cjs', 'doctor', '--json'], {
    cwd: dir,
    ...user,
  });
  expect(JSON.parse(stdout).findings.filter(({ works }) => !works)).toEqual([]);
});
