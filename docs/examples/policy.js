import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Supervisor } from 'safe-interp';

const out = mkdtempSync(join(tmpdir(), 'report-'));
const supervisor = new Supervisor();
const interp = await supervisor.create({
  policy: {
    fs: [{ dir: out, access: 'write', maxBytes: 1000 }],
    exec: [{ name: 'say', command: 'echo', args: (args) => args.length === 1 }],
  },
});

await interp.eval(`function report(dir) {
  const text = require('node:child_process').execFileSync('say', ['all well']);
  require('node:fs').writeFileSync(dir + '/report.txt', text);
}`);
const report = () => interp.call('report', [interp.findInAccessPath(out)]);

await report();
console.log(readFileSync(join(out, 'report.txt'), 'utf8').trim()); // all well
console.log(await interp.withPolicy({}, report).catch((error) => error.code)); // EACCES

await supervisor.close();
rmSync(out, { recursive: true });
