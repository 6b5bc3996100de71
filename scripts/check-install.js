// Installs the package outside the checkout, in each way that users do, and runs the main job from there.
import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { execa } from 'execa';
import semver from 'semver';

const root = fileURLToPath(new URL('..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'safe-interp-install-'));

const JOB = `(async () => {
  const supervisor = new Supervisor();
  const interp = await supervisor.create({ accessPath: ['plugin'], aliases: { double: (n) => 2 * n } });
  console.log(await interp.eval('double(source("$p(:0:)/a.ts")) + require("path").sep'), typeof sandboxed);
  await supervisor.close();
})();`;
const FILES = {
  'package.json': '{ "private": true }',
  'plugin/a.ts': 'const n: number = 21; console.log(n); n',
  'host.mjs': `import { Supervisor } from 'safe-interp'; import { sandboxed } from 'safe-interp/rollup';\n${JOB}`,
  'host.cjs': `const { Supervisor } = require('safe-interp'), { sandboxed } = require('safe-interp/esbuild');\n${JOB}`,
};
const TYPED = `import { lend, Supervisor, type Policy } from 'safe-interp';
import { sandboxed } from 'safe-interp/rollup';
export async function typed(policy: Policy): Promise<string> {
  const interp = await new Supervisor().create({ policy });
  interp.on('output', ({ text }) => text.length);
  // @ts-expect-error An option's type is checked.
  await sandboxed('a', {}, { limits: { timeMs: 'soon' } });
  const typedModule = await interp.import<{ Box: new (n: number) => { get(): number }; id: { (a: string): string; (a: number): number } }>('a');
  const numbers: number[] = [await (await new typedModule.Box(1)).get(), await typedModule.id(1), (await typedModule.id('a')).length];
  // @ts-expect-error No overload takes it.
  await typedModule.id(numbers);
  const { untyped } = await interp.import('a');
  await untyped(lend(new Map(), ['get']));
  return (await interp.import<{ greet(name: string): string }>('a')).greet('b');
}`;

async function install(name, ...args) {
  const cwd = join(scratch, name);
  mkdirSync(join(cwd, 'plugin'), { recursive: true });
  for (const [file, text] of Object.entries(FILES)) writeFileSync(join(cwd, file), text);
  await execa('npm', ['install', '--prefer-offline', ...args], { cwd });
  assert.deepEqual(
    readdirSync(join(cwd, 'node_modules')).filter((entry) => !entry.startsWith('.')),
    ['safe-interp'],
  );
  for (const host of ['host.mjs', 'host.cjs']) await runHost(cwd, host);
  assert.equal((await execa('node_modules/.bin/safe-interp', ['run', 'plugin/a.ts'], { cwd })).stdout, '21');
  console.log(`ok: ${name}`);
  return cwd;
}

async function runHost(cwd, ...args) {
  assert.equal((await execa(process.execPath, args, { cwd })).stdout, '42/ function');
}

/** The oldest Node of each range in `engines`. */
async function runOnOldestNodes(cwd) {
  const { engines } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  for (const { version } of engines.node.split('||').map((range) => semver.minVersion(range))) {
    const prefix = join(scratch, `node-${version}`);
    await execa(join(root, 'scripts/install-node.sh'), [version, prefix]);
    const run = async (...args) => (await execa(join(prefix, 'bin/node'), args, { cwd })).stdout;
    for (const host of ['host.mjs', 'host.cjs']) assert.equal(await run(host), '42/ function');
    assert.equal(await run('node_modules/.bin/safe-interp', 'run', 'plugin/a.ts'), '21');
    console.log(`ok: Node ${version}`);
  }
}

try {
  await execa('npm', ['pack', '--pack-destination', scratch], { cwd: root });
  const tarball = join(scratch, readdirSync(scratch)[0]);
  await install('git URL', `git+${pathToFileURL(root).href.replace(/\/$/, '')}`);
  await install('tarball, no scripts', '--ignore-scripts', tarball);
  const cwd = await install('tarball', tarball);

  await runOnOldestNodes(cwd);
  await runHost(cwd, '--inspect=127.0.0.1:0', 'host.mjs');
  for (const file of ['typed.mts', 'typed.cts']) writeFileSync(join(cwd, file), TYPED);
  const types = ['--typeRoots', join(root, 'node_modules/@types'), '--types', 'node'];
  await execa(
    join(root, 'node_modules/.bin/tsc'),
    ['--noEmit', '--strict', '--module', 'node16', ...types, 'typed.mts', 'typed.cts'],
    { cwd },
  );
  console.log('ok: --inspect, types');

  const linters = join(scratch, 'linters');
  await execa('npm', [
    'install',
    '--prefer-offline',
    '--ignore-scripts',
    '--prefix',
    linters,
    '@arethetypeswrong/cli@0.18',
    'publint@0.3',
  ]);
  await execa(join(linters, 'node_modules/.bin/attw'), ['--no-definitely-typed', tarball]);
  await execa(join(linters, 'node_modules/.bin/publint'), ['run', '--strict', tarball]);
  console.log('ok: attw, publint');

  const bundles = { esm: 'bundled.mjs', cjs: 'bundled.cjs' };
  for (const [format, outfile] of Object.entries(bundles)) {
    await build({
      absWorkingDir: cwd,
      entryPoints: ['host.mjs'],
      bundle: true,
      minify: true,
      platform: 'node',
      format,
      outfile,
    });
  }
  rmSync(join(cwd, 'node_modules'), { recursive: true });
  for (const file of Object.values(bundles)) await runHost(cwd, file);
  console.log('ok: a host bundled into one file');
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
