import { Supervisor } from '../index.js';
import { examineLayers } from '../internal.js';
import type { Flags } from './arguments/flags.js';

export async function doctorCommand({ json }: Flags): Promise<number> {
  await using supervisor = new Supervisor();
  const { confinement, findings } = await examineLayers(supervisor);
  const lines = findings.map(
    ({ layer, works, detail }) => `${(works ? 'ok' : 'MISSING').padEnd(8)}${layer.padEnd(18)}${detail}`,
  );
  const summary = `Node ${process.version} on ${process.platform} ${process.arch}. Interpreters get OS confinement: ${confinement.os}.`;
  process.stdout.write(
    `${json ? JSON.stringify({ node: process.version, confinement, findings }) : [...lines, '', summary].join('\n')}\n`,
  );
  return confinement.os === 'none' ? 1 : 0;
}
