import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execaSync } from 'execa';
import { describe, expect, test } from 'vitest';
import { cli, eventually, folder, hasBubblewrap, isRunning } from '../support/index.js';

/** Runs the command with a `bwrap` first on the PATH that notes each start. */
function withNotingBubblewrap(then = `exec ${execaSync('which', ['bwrap']).stdout} "$@"`) {
  const log = join(folder({ log: '' }), 'log');
  const dir = folder({ bwrap: `#!/bin/sh\necho "$$ $*" >> ${log}\n${then}\n` });
  chmodSync(join(dir, 'bwrap'), 0o755);
  const starts = () => readFileSync(log, 'utf8').split('\n').filter(Boolean);
  return { dir, starts, run: (...args) => cli(args, { env: { PATH: `${dir}:${process.env.PATH}` } }) };
}

describe.runIf(hasBubblewrap())('a child that the command starts before it has loaded the library', () => {
  test('is the only one, and is started as any other', async () => {
    const { run, starts } = withNotingBubblewrap();
    expect((await run('eval', '1 + 1')).stdout).toBe('2\n');
    expect((await run('eval', '--memory=512', '1 + 1')).stdout).toBe('2\n');
    const [early, usual, ...more] = starts().map((line) => line.replace(/^\d+/, ''));
    expect([early, more]).toEqual([usual, []]);
  });

  test('ends with a command that never takes it', async () => {
    const { run, starts } = withNotingBubblewrap();
    expect((await run('eval', '--time=soon', '1')).exitCode).toBe(2);
    await eventually(starts).toHaveLength(1);
    await eventually(() => isRunning(parseInt(starts()[0]))).toBe(false);
  });

  test('does not come from a folder that the guest is to write', async () => {
    const { run, starts, dir } = withNotingBubblewrap();
    expect((await run('eval', `--allow-write=${dir}`, '1')).stdout).toBe('1\n');
    expect(starts()).toEqual([]);
    await run('eval', `--allow-read=${dir}`, '1');
    expect(starts()).toHaveLength(1);
  });

  test('gives way to the next mechanism where bubblewrap fails', async () => {
    const { run } = withNotingBubblewrap('echo "bwrap: not here" >&2; exit 1');
    const { stdout, stderr } = await run('eval', '--verbose', '1 + 1');
    expect([stdout, stderr]).toEqual(['2\n', expect.stringContaining('bwrap: not here')]);
  });
});
