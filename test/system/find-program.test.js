import { chmodSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test, vi } from 'vitest';
import { findProgram } from '../../src/system/find-program.ts';
import { distrustFolder } from '../../src/system/guest-writable.ts';
import { codeOf, folder, has, host, link, pathWith, start } from '../support/index.js';

function script(path, text = '#!/bin/sh\necho planted') {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
  chmodSync(path, 0o755);
}

function setEnv(name, value) {
  vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

test.each([
  ["npm's bin folder", 'node_modules/.bin', 'node_modules/.bin/tool', {}],
  ['a link into a package', 'bin', 'node_modules/p/cli', { 'bin/tool': link('../node_modules/p/cli') }],
  ['a linked folder', 'bin', 'node_modules/p/tool', { bin: link('node_modules/p') }],
  [
    'a link that passes through node_modules',
    'bin',
    'packages/p/cli',
    { 'bin/tool': link('../node_modules/p/cli'), 'node_modules/p': link('../packages/p') },
  ],
  ["Yarn's temporary folder", 'xfs-0123abcd', 'xfs-0123abcd/tool', {}],
  ["Yarn 1's", 'yarn--1700000000000-0.5', 'yarn--1700000000000-0.5/tool', {}],
  ["pnpm's home", 'home', 'home/tool', {}],
])('no program is found in %s', async (_name, entry, file, links) => {
  const dir = folder(links);
  script(join(dir, file));
  script(join(dir, 'system/tool'), '#!/bin/sh\necho real');
  setEnv('PNPM_HOME', join(dir, 'home'));
  setEnv('PATH', `${dir}/${entry}:${dir}/system`);
  expect((await execa('tool')).stdout).toBe('planted');
  expect(findProgram('tool')).toBe(join(dir, 'system/tool'));
});

test('a folder that a guest may write is distrusted, even before it is made', () => {
  const dir = folder({ 'real/': '', alias: link('real') });
  distrustFolder({ dir: join(dir, 'alias/out'), subdirs: true });
  for (const name of ['out', 'other']) script(join(dir, 'real', name, 'tool'));
  setEnv('PATH', `${dir}/real/out:${dir}/real/other`);
  expect(findProgram('tool')).toBe(join(dir, 'real/other/tool'));
});

test('nothing that the host, pidusage or tree-kill starts is taken from a plugin, and they print nothing', async () => {
  const dir = folder({ 'out/': '' });
  const names = ['getconf', 'ps', 'sh', 'grep', 'setpriv', 'prlimit', 'unshare', 'bwrap', 'ldd', 'node', 'cat'];
  const planted = { 'node_modules/.bin': names, '.': names, out: ['getconf', 'ps', 'sh', 'node', 'cat'] };
  for (const [place, tools] of Object.entries(planted))
    for (const name of tools) script(join(dir, place, name), `#!/bin/sh\n: > ${dir}/ran`);
  script(join(dir, 'task'), '#!/usr/bin/env sh\necho done');
  const system = await pathWith('cat', 'sh');
  symlinkSync(process.execPath, join(system, 'node'));
  const { stdout, stderr } = await host(
    `process.chdir('${dir}');
    const supervisor = new Supervisor({ execPath: 'node', confinement: 'off' });
    const exec = [{ name: 'cat', command: 'cat' }, { name: 'task', command: './task' }];
    const interp = await supervisor.create({ policy: { exec, fs: [{ dir: 'out', access: 'write' }] } });
    const output = await interp.eval('var cp = require("child_process"); cp.spawn("cat"); cp.execFileSync("task") + ""');
    console.log(output.trim(), (await interp.usage()).memoryBytes > 0);
    await supervisor.close();`,
    { env: { PATH: `${dir}/node_modules/.bin::.:${dir}/out:${system}` } },
  );
  expect([stdout, stderr, existsSync(join(dir, 'ran'))]).toEqual(['done true', '', false]);
});

test("a policy's command may be a global install, but the system's own comes first", async () => {
  const script = (text) => `#!/bin/sh\necho ${text}`;
  const dir = folder({
    'lib/node_modules/tool/cli': script('global'),
    'bin/tool': link('../lib/node_modules/tool/cli'),
    'bin/shadowed': link('../lib/node_modules/tool/cli'),
    'system/shadowed': script('system'),
  });
  for (const file of ['lib/node_modules/tool/cli', 'system/shadowed']) chmodSync(join(dir, file), 0o755);
  const { stdout } = await host(
    `const names = ['tool', 'shadowed'];
    const interp = await new Supervisor().create({ policy: { exec: names.map((name) => ({ name, command: name })) } });
    for (const name of names) process.stdout.write(await interp.eval("require('child_process').execFileSync('" + name + "')"));`,
    { env: { PATH: `${dir}/bin:${dir}/system:${process.env.PATH}` } },
  );
  expect(stdout).toBe('global\nsystem');
});

test('a command that the guest could rewrite is refused', async () => {
  const dir = folder();
  script(join(dir, 'task'));
  const run = async (access) => {
    const policy = { fs: [{ dir, access }], exec: [{ name: 'task', command: join(dir, 'task') }] };
    return (await start({ policy })).eval('String(require("child_process").execFileSync("task"))');
  };
  expect(await run('read')).toBe('planted\n');
  expect(await codeOf(run('readwrite'))).toBe('EACCES');
});

test.runIf(has('getconf'))('wrappers that fail are left out, after one probe for each option', async () => {
  const dir = await pathWith('getconf', 'echo');
  for (const name of ['setpriv', 'prlimit']) script(join(dir, name), `#!/bin/sh\necho "$*" >> ${dir}/runs; exit 1`);
  const { stdout } = await host(
    `const supervisor = new Supervisor({ confinement: 'off' });
    for (const safe of [true, false, true]) console.log((await supervisor.create({ safe })).confinement.hardMemoryCap);
    const interp = await supervisor.create({ policy: { exec: [{ name: 'echo', command: 'echo' }] } });
    console.log(await interp.eval('require("child_process").execFileSync("echo", ["hi"]) + ""'));`,
    { env: { PATH: dir } },
  );
  expect(stdout.trim().split('\n')).toEqual(['false', 'false', 'false', 'hi']);
  expect(readFileSync(join(dir, 'runs'), 'utf8').match(/--version$/gm)).toHaveLength(3);
});

test.each(['process.versions.electron = "30.0.0"', 'process.versions.bun = "1.1.0"', 'process.pkg = {}'])(
  'a host with %s is never started as a child',
  async (disguise) => {
    const { stdout } = await host(
      `${disguise}; await new Supervisor().create().catch((e) => console.log(e.code, e.message))`,
    );
    expect(stdout).toMatch(/^ERR_INVALID_OPTION execPath is needed/);
  },
);

test("'interrupt' is refused on Windows", async () => {
  const { stdout } = await host(`Object.defineProperty(process, 'platform', { value: 'win32' });
    await new Supervisor().create({ limits: { onTimeout: 'interrupt' } }).catch((e) => console.log(e.message))`);
  expect(stdout).toContain('cannot be "interrupt" on Windows');
});
