import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { basename, relative, resolve } from 'node:path';
import { bundle, externals, virtual } from './bundle.js';

const PUBLIC = {
  index: { entry: 'src/library.ts', names: ['GuestError', 'Interp', 'InterpError', 'Pool', 'Supervisor', 'lend'] },
  rollup: { entry: 'src/adapters/rollup/index.ts', names: ['sandboxed'] },
  esbuild: { entry: 'src/adapters/esbuild/index.ts', names: ['sandboxed'] },
  bullmq: { entry: 'src/adapters/bullmq/index.ts', names: ['sandboxed'] },
};

/** Files that are imported only when needed. Each is a bundle of its own, so that no start has to parse it. */
const LAZY = [
  'cli/main',
  'cli/doctor',
  'cli/mkindex',
  'cli/repl',
  'cli/serve/serve',
  'internal',
  'mediator/modules/versions',
  'system/execa',
];

/**
 * Gives pidusage and tree-kill our replacement for node:child_process. execa and what it uses get only absolute paths,
 * and commander starts nothing for this command. Any other library that imports it fails the build.
 */
const librarySpawn = {
  name: 'library-spawn',
  setup(builder) {
    builder.onResolve({ filter: /^(node:)?child_process$/ }, ({ importer }) => {
      const [, library] = /.*node_modules[\\/]([^\\/]+)/.exec(relative('.', importer)) ?? [];
      if (library === 'pidusage' || library === 'tree-kill') return { path: resolve('src/system/library-spawn.ts') };
      if ([undefined, 'execa', 'cross-spawn', 'unicorn-magic', 'commander'].includes(library)) return undefined;
      return { errors: [{ text: `${library} starts programs; see that it finds them with findProgram` }] };
    });
  },
};

/** The files of dist/ that run in the host. Each entry is one CommonJS copy, so `import` and `require` share classes. */
export async function hostBundles(assetNames) {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  const loaders = assetNames.map((name) => `${JSON.stringify(name)}: () => require('./assets/${name}.cjs')`);
  const assets = virtual({ 'safe-interp:assets': `export const assets = { __proto__: null, ${loaders.join(', ')} };` });
  const shared = externals(({ path, resolveDir, importer }) => {
    if (path.startsWith('./assets/')) return path;
    if (isBuiltin(path)) return `node:${path.replace(/^node:/, '')}`;
    if (importer === resolve(PUBLIC.index.entry)) return undefined;
    const is = (name) => resolve(resolveDir, path) === resolve(`src/${name}.js`);
    if (is('tooling') || (is('index') && importer.startsWith(resolve('src/cli')))) return './index.bundle.cjs';
    const name = ['index', ...LAZY].find(is);
    return name && `./${basename(name)}.cjs`;
  });

  async function forHost(entry, options) {
    const code = await bundle(entry, {
      platform: 'node',
      mainFields: ['module', 'main'],
      supported: { 'dynamic-import': false },
      // Less to parse at each start. Names stay, and lines stay short, for the sake of stack traces.
      minifySyntax: true,
      minifyWhitespace: true,
      lineLimit: 160,
      plugins: [librarySpawn, shared, assets],
      // Without PIDUSAGE_SILENT, pidusage prints to the host's console.
      define: { PACKAGE_VERSION: JSON.stringify(version), 'process.env.PIDUSAGE_SILENT': 'true' },
      ...options,
    });
    // With no `require` of a built-in, the result can itself be bundled as either kind of module.
    return code.replaceAll('require("node:', 'process.getBuiltinModule("node:');
  }

  const files = { 'cli.cjs': await forHost('src/cli/start.ts', { banner: { js: '#!/usr/bin/env node' } }) };
  for (const name of LAZY) files[`${basename(name)}.cjs`] = await forHost(`src/${name}.ts`);
  for (const [name, { entry, names }] of Object.entries(PUBLIC)) {
    files[`${name}.bundle.cjs`] = await forHost(entry);
    // To find its exports, Node scans a CommonJS file that is imported. So that file is a small front to the bundle.
    files[`${name}.cjs`] =
      `const all = require('./${name}.bundle.cjs');\n${names.map((each) => `exports.${each} = all.${each};\n`).join('')}`;
    files[`${name}.js`] = `export { ${names.join(', ')} } from './${name}.cjs';\n`;
  }
  // So that a host's first child need not wait for it.
  files['index.cjs'] += "require('./execa.cjs');\n";
  return files;
}
