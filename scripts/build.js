// Builds dist/. Everything is bundled, so the package has no dependency, install script or file to find at run time.
import { execFile } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { assetBundles } from './build/child-bundles.js';
import { hostBundles } from './build/host-bundles.js';
import { licenceNotices } from './build/notices.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

function write(path, text) {
  mkdirSync(dirname(`dist/${path}`), { recursive: true });
  writeFileSync(`dist/${path}`, text);
}

async function writeTypes() {
  const options = [
    '--declaration',
    '--emitDeclarationOnly',
    '--noCheck',
    '--rootDir',
    '.',
    '--outDir',
    'dist/all-types',
  ];
  await promisify(execFile)(process.execPath, ['node_modules/typescript/bin/tsc', ...options]);
  // Only the declarations that the public ones lead to.
  const entries = ['index', ...['rollup', 'esbuild', 'bullmq'].map((name) => `adapters/${name}/index`)];
  const wanted = new Set(entries.map((name) => new URL(`file:///${name}.d.ts`).pathname));
  for (const path of wanted) {
    const text = readFileSync(`dist/all-types/src${path}`, 'utf8');
    write(`types${path}`, text);
    for (const [, name] of text.matchAll(/from '(\.[^']+)\.js'/g))
      wanted.add(new URL(`${name}.d.ts`, `file://${path}`).pathname);
  }
  rmSync('dist/all-types', { recursive: true });
  // They are CommonJS, and `import` gets a front to them, as it does to the code.
  for (const name of entries) write(`types/${name}.d.mts`, `export * from './index.js';\n`);
  write('types/package.json', '{ "type": "commonjs" }\n');
}

async function writeCode() {
  const assets = await assetBundles();
  for (const [name, text] of Object.entries(assets))
    write(`assets/${name}.cjs`, `module.exports = ${JSON.stringify(text)};\n`);
  for (const [path, text] of Object.entries(await hostBundles(Object.keys(assets)))) write(path, text);
  chmodSync('dist/cli.cjs', 0o755);
  write('THIRD_PARTY_NOTICES.md', licenceNotices());
}

await Promise.all([writeCode(), process.argv.includes('--no-types') || writeTypes()]);
