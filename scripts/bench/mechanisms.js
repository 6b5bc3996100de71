// A cold start under each mechanism. Each has a host of its own, in a place where it is the strongest one left.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { createInterface } from 'node:readline';
import { PLACES } from '../../test/support/places.js';

const HOST = `
  import { createInterface } from 'node:readline';
  import { Supervisor } from ${JSON.stringify(new URL('../../dist/index.js', import.meta.url).href)};
  const supervisor = new Supervisor({ confinement: process.argv[1] });
  for await (const _ of createInterface({ input: process.stdin })) {
    const start = performance.now();
    const interp = await supervisor.create();
    const result = [await interp.eval('1 + 1'), interp.confinement.os, performance.now() - start];
    await interp.delete();
    console.log(JSON.stringify(result));
  }`;

const contender = (os) => async () => {
  const [file, ...args] = [...(PLACES[os] ?? []), process.execPath];
  if (spawnSync(file, [...args, '-e', '0']).status !== 0) return undefined;
  const mode = os === 'none' ? 'off' : 'auto';
  const host = spawn(file, [...args, '--input-type=module', '-e', HOST, mode], { stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface({ input: host.stdout })[Symbol.asyncIterator]();
  async function sample() {
    host.stdin.write('\n');
    const [sum, found, ms] = JSON.parse((await lines.next()).value);
    assert.deepEqual([sum, found], [2, os]);
    return ms;
  }
  return { sample, close: () => host.stdin.end() };
};

export const mechanisms = {
  title: 'cold start under each mechanism, where safe-interp is Landlock',
  unit: 'ms',
  rounds: 40,
  targets: { bubblewrap: 1 },
  contenders: {
    'safe-interp': contender('landlock'),
    ...Object.fromEntries(['bubblewrap', 'unshare', 'seccomp', 'none'].map((os) => [os, contender(os)])),
  },
};
