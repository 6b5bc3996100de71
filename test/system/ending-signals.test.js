import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, host, ROOT } from '../support/index.js';

test('with two copies of the library, SIGTERM ends the host and removes the drafts of both', async () => {
  const [copy, cwd] = [folder(), folder()];
  cpSync(join(ROOT, 'dist'), copy, { recursive: true });
  const result = await host(`import { readdirSync } from 'node:fs';
    import second from '${copy}/index.cjs';
    const cwd = '${cwd}';
    for (const Copy of [Supervisor, second.Supervisor]) {
      const interp = await new Copy().create({ cwd, policy: { fs: [{ dir: '.', access: 'write' }] } });
      interp.eval('for (const data = Buffer.alloc(2e7); ; ) require("fs").writeFileSync("f", data)');
    }
    const drafts = () => readdirSync(cwd).filter((name) => name !== 'f');
    const poll = setInterval(() => {
      if (drafts().length < 2) return;
      clearInterval(poll);
      process.kill(process.pid, 'SIGTERM');
      setTimeout(process.exit, 3000, 1);
    }, 1);`);
  expect([result.signal, readdirSync(cwd).filter((name) => name !== 'f')]).toEqual(['SIGTERM', []]);
});
