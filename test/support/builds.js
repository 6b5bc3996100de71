// Builds with one plugin, plain or sandboxed, so that a test can compare the two.
import { join } from 'node:path';
import { build as esbuild } from 'esbuild';
import { rollup } from 'rollup';
import { sandboxed as forEsbuild } from 'safe-interp/esbuild';
import { sandboxed as forRollup } from 'safe-interp/rollup';
import { build as vite } from 'vite';
import { onTestFinished, vi } from 'vitest';
import { project } from './project.js';

export const PAGE = '<title>a</title><script type="module" src="/main.js"></script>';
export const textOf = (output) =>
  output.map(({ fileName, code, source }) => `${fileName}\n${code ?? source}`).join('\n');

export const BUNDLERS = {
  async rollup(root, plugins, { output, write, ...options } = {}) {
    const built = await rollup({ input: join(root, 'main.js'), plugins, onLog() {}, ...options });
    try {
      return textOf((await built[write ? 'write' : 'generate']({ dir: join(root, 'dist'), ...output })).output);
    } finally {
      await built.close();
    }
  },
  async vite(root, plugins, { build, ...options } = {}) {
    const settings = { write: false, minify: false, modulePreload: false, assetsInlineLimit: 0, ...build };
    const built = await vite({ root, plugins, configFile: false, logLevel: 'silent', build: settings, ...options });
    return textOf([built].flat().flatMap(({ output }) => output));
  },
  async esbuild(root, plugins, options) {
    const settings = { absWorkingDir: root, entryPoints: ['main.js'], bundle: true, write: false, outdir: 'dist' };
    const { outputFiles = [] } = await esbuild({ ...settings, logLevel: 'silent', plugins, ...options });
    return outputFiles.map(({ text }) => text).join('\n');
  },
};

/** `factory` is the text of the plugin's function. It gets `root`, and whatever else is among `options`. */
export function withPlugin(bundler, factory, files) {
  const root = project({
    'index.html': PAGE,
    'main.js': 'console.log("main")',
    'plugin/index.mjs': `import fs from 'node:fs'; export default ${factory}`,
    ...files,
  });
  const sandboxed = (options, interpOptions) =>
    (bundler === 'esbuild' ? forEsbuild : forRollup)(
      './plugin/index.mjs',
      { root, ...options },
      { cwd: root, ...interpOptions },
    );
  const plain = async (options) => (await import(join(root, 'plugin/index.mjs'))).default({ root, ...options });
  return {
    root,
    plugin: { plain, sandboxed },
    plain: async (settings, options) => BUNDLERS[bundler](root, [await plain(options)], settings),
    sandboxed: (settings, options, interpOptions) =>
      BUNDLERS[bundler](root, [sandboxed(options, interpOptions)], settings),
  };
}

/** Gives a function that reads what the user has been told so far. */
export function captureNotices() {
  const spy = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([text]) => text).join('');
}
