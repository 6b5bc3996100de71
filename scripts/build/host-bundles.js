import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { resolve } from 'node:path';
import { bundle, externals, virtual } from './bundle.js';

const PUBLIC = {
  index: { entry: 'src/index.ts', names: ['GuestError', 'Interp', 'InterpError', 'Pool', 'Supervisor'] },
  rollup: { entry: 'src/adapters/rollup.ts', names: ['sandboxed'] },
  esbuild: { entry: 'src/adapters/esbuild.ts', names: ['sandboxed'] },
};

/** Commands with large dependencies of their own, kept out of the others' start. */
const APART = ['doctor', 'mkindex', 'repl'];

/** The files of dist/ that run in the host. Each entry is one CommonJS copy, so `import` and `require` share classes. */
export async function hostBundles(assetNames) {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  const loaders = assetNames.map((name) => `${JSON.stringify(name)}: () => require('./assets/${name}.cjs')`);
  const supplied = virtual((path) => {
    if (path === 'safe-interp:assets') return `export const assets = { __proto__: null, ${loaders.join(', ')} };`;
    // With no `require` of a built-in, the result can itself be bundled as either kind of module.
    return isBuiltin(path) ? `module.exports = process.getBuiltinModule(${JSON.stringify(path)});` : undefined;
  });
  const shared = externals(({ path, resolveDir }) => {
    if (path.startsWith('./assets/')) return path;
    const target = resolve(resolveDir, path);
    const command = APART.find((name) => target === resolve(`src/cli/${name}.js`));
    return command ? `./${command}.cjs` : target === resolve('src/index.js') ? './index.cjs' : undefined;
  });
  const options = {
    platform: 'node',
    mainFields: ['module', 'main'],
    supported: { 'dynamic-import': false },
    plugins: [shared, supplied],
    define: { PACKAGE_VERSION: JSON.stringify(version) },
  };

  const files = { 'cli.cjs': await bundle('src/cli/main.ts', { ...options, banner: { js: '#!/usr/bin/env node' } }) };
  for (const name of APART) files[`${name}.cjs`] = await bundle(`src/cli/${name}.ts`, options);
  for (const [name, { entry, names }] of Object.entries(PUBLIC)) {
    files[`${name}.bundle.cjs`] = await bundle(entry, options);
    // Node scans a CommonJS file that is imported, so that one is kept small.
    files[`${name}.cjs`] =
      `const all = require('./${name}.bundle.cjs');\n${names.map((each) => `exports.${each} = all.${each};\n`).join('')}`;
    files[`${name}.js`] = `export { ${names.join(', ')} } from './${name}.cjs';\n`;
  }
  return files;
}
