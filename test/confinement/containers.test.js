// Hosts in places like a stock container: no user namespaces, and perhaps no Landlock or util-linux either.
import { chmodSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { folder, hasBubblewrap, hasLandlock, hasUnshare, host, pathWith, ROOT } from '../support/index.js';
import { PLACES } from '../support/places.js';

describe.runIf(hasBubblewrap() && hasLandlock() && hasUnshare())('with confinement required', () => {
  test.each([
    ['unshare', true],
    ['landlock', true],
    ['seccomp', false],
  ])('under %s all holds as under bubblewrap', async (os, landlock) => {
    const { stdout, stderr } = await host(
      `import { readFileSync, readlinkSync } from 'node:fs';
      const supervisor = new Supervisor({ confinement: 'required', spares: 1 });
      const limits = { memoryMb: 64, onTimeout: 'interrupt' };
      const found = [];
      for (let round = 0; round < 5; round++) {
        const interp = await supervisor.create({ limits });
        const status = readFileSync('/proc/' + interp.pid + '/status', 'latin1');
        found.push({
          ...interp.confinement,
          isNode: readlinkSync('/proc/' + interp.pid + '/exe') === process.execPath,
          isUnprivileged: /CapPrm:\\s0+\\nCapEff:\\s0+\\n[^]*NoNewPrivs:\\s1\\nSeccomp:\\s2/.test(status),
          loop: await interp.eval('var kept = 1; for (;;);', { timeMs: 200 }).catch(({ code }) => code),
          guest: await interp.eval(\`const tooMuch = (() => { try { new Uint8Array(2e8) } catch ({ name }) { return name } })();
            [kept, tooMuch, require('crypto').randomBytes(4).length, Intl.DateTimeFormat().resolvedOptions().timeZone]\`),
        });
      }
      await supervisor.close();
      console.log(JSON.stringify(found));`,
      { place: PLACES[os] },
    );
    const expected = { os, landlock, seccomp: true, hardMemoryCap: true, isNode: true, isUnprivileged: true };
    expect(stderr).toBe('');
    expect(JSON.parse(stdout)).toEqual(
      Array(5).fill({ ...expected, loop: 'ERR_LIMIT_TIME', guest: [1, 'RangeError', 4, 'UTC'] }),
    );
  });

  test.each(['landlock', 'seccomp'])('under %s a host that is PID 1 collects no zombies', async (os) => {
    const [bwrap, ...options] = PLACES[os];
    const [shared, own] = [options.slice(0, 3), options.slice(3)];
    const { stdout } = await host(
      `import { readdirSync } from 'node:fs';
      const supervisor = new Supervisor({ confinement: 'required' });
      for (const code of ['0', 'exit()', 'for (;;);']) await (await supervisor.create()).eval(code, { timeMs: 200 }).catch(() => {});
      await supervisor.close();
      console.log(readdirSync('/proc').filter(Number).join());`,
      { place: [bwrap, ...shared, '--unshare-pid', '--as-pid-1', '--proc', '/proc', ...own] },
    );
    expect(stdout).toBe('1');
  });

  test('Perl alone gives an ordinary user Landlock and the memory cap, with a Node that is installed anywhere', async () => {
    const [dir, PATH] = [folder(), await pathWith('perl')];
    for (const each of [dir, PATH]) chmodSync(each, 0o755);
    cpSync(join(ROOT, 'dist'), join(dir, 'dist'), { recursive: true });
    cpSync(process.execPath, join(dir, 'my node/node'));
    const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
    const { stdout } = await execa(join(dir, 'my node/node'), ['dist/cli.cjs', 'doctor', '--json'], {
      cwd: dir,
      env: { PATH },
      ...user,
    });
    const { confinement, findings } = JSON.parse(stdout);
    expect(confinement).toEqual({ os: 'landlock', landlock: true, seccomp: true, hardMemoryCap: true });
    expect(findings.filter(({ works }) => !works).map(({ layer }) => layer)).toEqual(['bubblewrap', 'unshare']);
  });
});
