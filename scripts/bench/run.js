// npm run bench [-- PATTERN]. Runs every contender of a case in turn, round after round, and checks each result.
import { spawnSync } from 'node:child_process';
import { cpus } from 'node:os';

// An inherited variable such as NODE_EXTRA_CA_CERTS can double the start of Node, for some contenders and not others.
if (Object.keys(process.env).some((name) => name !== 'PATH')) {
  const args = ['--no-node-snapshot', '--expose-gc', ...process.argv.slice(1)];
  process.exit(spawnSync(process.execPath, args, { env: { PATH: process.env.PATH }, stdio: 'inherit' }).status ?? 1);
}

const { measure, report } = await import('./measure.js');
const { comparisons } = await import('./comparisons.js');
const { studies } = await import('./studies.js');
const wanted = new RegExp(process.argv[2] ?? '', 'i');

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}\n`);
for (const comparison of comparisons.filter(({ title }) => wanted.test(title)))
  report(comparison, await measure(comparison));
for (const { title, run } of studies.filter((study) => wanted.test(study.title))) {
  console.log(title);
  console.table(await run());
}
process.exit();
