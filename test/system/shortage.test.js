import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { folder, has, hasUnshare, host, pathWith, ROOT, start } from '../support/index.js';

test.each([
  ['spawn', 'EAGAIN'],
  ['spawn', 'ENOMEM'],
  ['open', 'ENFILE'],
  ['descriptors', 'EMFILE'],
])('with each %s failing in turn with %s, only the one call fails', async (kind, code) => {
  const command = [process.execPath, join(ROOT, 'test/support/short-host.js'), kind, code];
  const { stdout, stderr } = await execa('/bin/sh', ['-c', 'ulimit -n 128; exec "$@"', 'sh', ...command]);
  const { confinement } = await start();
  expect(JSON.parse(stdout)).toEqual({
    // `create` fails with the first, and a guest's own spawn with the second, as in Node.
    failures: ['InterpError', 'Error'],
    confinements: [JSON.stringify({ ...confinement, isWatched: true })],
    children: '',
    leaked: 0,
  });
  expect(stderr.replace(/.*(SAFE_INTERP_UNCONFINED|--trace-warnings).*/g, '').trim()).toBe('');
});

test.runIf(hasUnshare())("a wrapper's own shortage is not taken for a missing mechanism", async () => {
  const real = await pathWith('unshare');
  const dir = folder({
    unshare: `#!/bin/sh
      [ -e "$0.ran" ] && exec ${real}/unshare "$@"
      : > "$0.ran"; echo "unshare: fork failed: Resource temporarily unavailable" >&2; exit 1`,
  });
  chmodSync(join(dir, 'unshare'), 0o755);
  const { stdout } = await host(
    `const create = () => new Supervisor().create().then((interp) => interp.confinement.os, (error) => error.message);
    console.log(await create(), await create());`,
    { env: { PATH: dir } },
  );
  expect(stdout).toMatch(/run out of processes or threads \(EAGAIN\).* unshare$/);
});

test.runIf(has('ps'))('with no /proc, what a guest allocates at once is not taken for idle memory', async () => {
  const { stdout } = await host(
    `import fs from 'node:fs';
    const { readFileSync } = fs;
    fs.readFileSync = (path, ...rest) => readFileSync(String(path).replace(/^.proc/, '/absent'), ...rest);
    const interp = await new Supervisor({ confinement: 'off' }).create({ limits: { memoryMb: 32 } });
    await interp.eval('var kept = new Uint8Array(1e8).fill(1)').catch(() => {});
    console.log(interp.confinement.hardMemoryCap, await interp.usage().catch((error) => error.code));`,
    { env: { PIDUSAGE_USE_PS: 'true' } },
  );
  expect(stdout).toBe('false ERR_LIMIT_MEMORY');
});

test('a watchdog that cannot sample says so once, and the host lives', async () => {
  const { stderr, exitCode } = await host(
    `const interp = await new Supervisor({ confinement: 'off' }).create();
    await interp.usage(); await interp.usage();`,
    { env: { PIDUSAGE_USE_PS: 'true', PATH: folder() } },
  );
  expect([stderr.match(/SAFE_INTERP_UNWATCHED.*ps is not on the PATH/g).length, exitCode]).toEqual([1, 0]);
});

test('a shortage while a manifest or an index is read fails the call, and changes no grant', async () => {
  const cwd = folder({
    'package.json': {},
    'lib/jsIndex': {},
    'node_modules/p/package.json': { dependencies: { dep: '1' } },
    'node_modules/p/index.js': 'module.exports = require("dep")',
    'node_modules/dep/package.json': {},
    'node_modules/dep/index.js': 'module.exports = 1',
  });
  const { stdout } = await host(
    `import fs from 'node:fs';
    const { openSync } = fs, supervisor = new Supervisor(), cwd = '${cwd}';
    let short;
    fs.openSync = (path, ...rest) => {
      if (path === cwd + short) throw Object.assign(new Error(), { code: 'EMFILE' });
      return openSync(path, ...rest);
    };
    const create = () => supervisor.create({ cwd, packages: ['p'], accessPath: [cwd + '/lib'] });
    for (short of ['/package.json', '/node_modules/p/package.json', '/node_modules/dep/package.json', '/lib/jsIndex'])
      console.log(await create().then(() => 'created', (error) => /run out.*(EMFILE)/.exec(error.message)?.[1]));
    short = '';
    const interp = await create();
    for (short of ['/node_modules/dep/package.json', ''])
      console.log(await interp.eval('try { require("p") } catch (error) { error.code }'));
    await supervisor.close();
    console.log(fs.readFileSync('/proc/self/task/' + process.pid + '/children', 'latin1') === '');`,
  );
  expect(stdout.split('\n')).toEqual([...Array(5).fill('EMFILE'), '1', 'true']);
});
