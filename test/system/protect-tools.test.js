import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { has, host, pathWith } from '../support/index.js';

const PRELUDE = `const supervisor = new Supervisor();
  const create = (...fs) => supervisor.create({ policy: { fs: fs.map((rule) => ({ access: 'write', ...rule })) } });
  const report = (...fs) => create(...fs).then(({ confinement }) => JSON.stringify(confinement), (error) => error.message).then(console.log);`;

test.runIf(has('perl'))(
  'a rule over a confinement tool is refused, and later interpreters are as confined',
  async () => {
    const tools = await pathWith('perl');
    const parent = dirname(tools);
    const { stdout } = await host(
      `${PRELUDE}
    await report({ dir: '${tools}', access: 'read' }, { dir: '${parent}' });
    await report();
    await report({ dir: '${tools}', subdirs: false });
    await report({ dir: '${tools}/perl' });
    await report({ dir: '${parent}', subdirs: false });
    await report();
    const interp = await create({ dir: '${parent}', name: 'top', subdirs: false });
    const path = '$p_top${tools.slice(parent.length)}';
    await interp.eval('require("fs").renameSync("' + path + '", "' + path + '-moved")').catch(({ code }) => console.log(code));`,
      { env: { PATH: tools } },
    );
    const [above, before, direct, file, shallow, after, moved] = stdout.split('\n');
    expect(above).toContain(`policy.fs[1] ("${parent}") would let the guest replace ${tools}/perl`);
    for (const refusal of [direct, file]) expect(refusal).toMatch(/^policy.fs\[0\].*replace/);
    expect(JSON.parse(before).seccomp).toBe(true);
    expect([shallow, after, moved]).toEqual([before, before, 'EACCES']);
  },
);

test.runIf(has('perl'))("a rule on / is fine for a user who cannot change the system's tools", async () => {
  const { stdout } = await host(
    `${PRELUDE}
    await report();
    if (process.getuid() === 0) await report({ dir: '/' }), process.setuid(65534);
    await report({ dir: '/' });`,
    { env: { PATH: '/usr/bin:/bin' } },
  );
  const [before, ...rest] = stdout.split('\n');
  expect(rest.pop()).toBe(before);
  for (const asRoot of rest) expect(asRoot).toContain('policy.fs[0] ("/") would let the guest replace');
});
