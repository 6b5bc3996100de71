// The plugins that stand before and after a sandboxed one, in the host. They hold the gate, and end the interpreter.
import { dirname, resolve } from 'node:path';
import type { PluginBuild } from 'esbuild';
import type { Plugin } from 'rollup';
import type { Loose } from '../../common/plugin-protocol.js';
import { compiler } from '../compiler.js';
import { guardBuild } from '../esbuild/guard.js';
import { ImportGate } from '../gate/imports.js';
import { offBehalf } from '../gate/reads.js';
import type { Adapter } from './adapter.js';
import { admitCode } from './code.js';
import { bundlerOf } from './context.js';
import { ViteGuard } from './vite/guard.js';
import type { Target } from './vite/live.js';

const FIRST = { order: 'pre' } as const;
const LAST = { order: 'post', sequential: true } as const;

/** Stands in front of the module graph. Vite's workers and its optimiser have graphs of their own, and each gets one. */
function graphGuard(adapter: Adapter, imports: ImportGate, vite: ViteGuard): Plugin & Loose {
  const { sandbox, gate } = adapter;
  const fail = (error: unknown): Promise<never> => Promise.reject(sandbox.failure(error));
  const QUESTION = { 'safe-interp': true };
  return {
    name: `safe-interp:${sandbox.name}`,
    enforce: 'pre',
    configResolved: { order: 'post', handler: (config: Target) => vite.guardConfig(config) },
    resolveId: {
      ...FIRST,
      handler(source, importer, { custom, isEntry, attributes }) {
        const again = async (): Promise<string | undefined> => {
          const resolved = await this.resolve(source, importer, { custom: QUESTION, isEntry, attributes });
          return resolved?.external ? undefined : resolved?.id;
        };
        if (custom !== QUESTION) offBehalf(() => imports.note(source, importer, again));
      },
    },
    load: {
      ...FIRST,
      handler(id) {
        vite.noteLoad(id);
        return offBehalf(() => imports.admit(id))?.then(() => null, fail);
      },
    },
    transform: {
      ...FIRST,
      async handler(code, id) {
        // This is for the plugin's own files, and for parts that were cut from its text.
        if (!offBehalf(() => gate.authorship.holdsItsWords(id))) return;
        await offBehalf(() => admitCode(code, id, this, adapter)).catch(fail);
      },
    },
  };
}

/**
 * Vite's builder may load the configuration anew for each environment. It then keeps, of the first load, the plugins
 * that say `sharedDuringBuild`, which a sandboxed one may. This brings their guard along with them.
 */
function sharedGuard(guard: Loose): Loose {
  const hooks = Object.fromEntries(Object.entries(guard).filter(([key]) => !/^(config|apply|enforce)/.test(key)));
  return {
    name: `${guard.name as string}:shared`,
    enforce: guard.enforce,
    sharedDuringBuild: true,
    applyToEnvironment: (environment: Target) => !environment.getTopLevelConfig().plugins.includes(guard) && hooks,
  };
}

/** `onConfig` is called when Vite starts on a new configuration. */
export function guardPlugins(adapter: Adapter, onConfig: () => void): [before: Plugin[], after: Plugin[]] {
  const { sandbox, gate, scope } = adapter;
  const vite = new ViteGuard(adapter);
  const inner = (): Plugin => graphGuard(adapter, new ImportGate(gate, true), vite);
  const guard = graphGuard(adapter, adapter.imports, vite);
  /** Vite's latest configuration, and those of its environments that are yet to be built. */
  let [config, unbuilt]: [Target, Set<string>] = [undefined, new Set()];

  const first = {
    ...guard,
    apply: () => (onConfig(), true),
    config: {
      ...FIRST,
      handler(this: Target, { root = '', build }: Target) {
        gate.base = resolve(root as string);
        scope.outputFolder = (build?.outDir as string | undefined) ?? 'dist';
        const worker = { plugins: () => [inner()] };
        if (bundlerOf(this ?? {}) === 'Rolldown') return { worker };
        // Before Vite 8, esbuild does the optimiser's work.
        const setup = (esbuild: PluginBuild): void => guardBuild(esbuild, sandbox, new ImportGate(gate, true));
        return { worker, optimizeDeps: { esbuildOptions: { plugins: [{ name: guard.name, setup }] } } };
      },
    },
    configEnvironment(this: Target) {
      if (bundlerOf(this ?? {}) === 'Rolldown') return { optimizeDeps: { rolldownOptions: { plugins: [inner()] } } };
    },
    configResolved: {
      ...FIRST,
      handler(resolved: Target) {
        const isForAll = resolved.builder && (resolved.plugins as unknown[]).includes(sharedFirst);
        [config, unbuilt] = [resolved, new Set(isForAll ? Object.keys(resolved.environments as Loose) : [])];
        Object.assign(gate, { base: resolved.root as string, cacheDir: resolved.cacheDir as string });
        vite.guardConfig(resolved);
      },
    },
    configureServer: { ...FIRST, handler: (server: Target) => vite.guardServer(server) },
    configurePreviewServer: ({ httpServer }: Target) => void httpServer.once('close', () => void sandbox.close()),
    options: {
      ...FIRST,
      handler: ({ input }: Loose) =>
        gate.authorship.noteEntries(Object.values(typeof input === 'string' ? [input] : (input ?? []))),
    },
    // The host cannot wait for either to start once a synchronous hook has come.
    buildStart: { ...FIRST, handler: async () => void (await Promise.all([sandbox.start(), compiler.ready(sandbox)])) },
  };

  const outputGuard = {
    name: `safe-interp:${sandbox.name}:output`,
    generateBundle: {
      order: 'post',
      handler(
        { dir, file }: { dir?: string; file?: string },
        bundle: Record<string, { fileName: string }>,
        isWrite: boolean,
      ) {
        const names = Object.values(bundle).map(({ fileName }) => fileName);
        try {
          if (isWrite) gate.admitWrites(dir ?? dirname(file ?? '.'), names, file);
        } catch (error) {
          throw sandbox.failure(error);
        }
      },
    },
  };
  scope.outputGuard = { ...outputGuard, name: `${outputGuard.name}:added` };

  const last = {
    ...outputGuard,
    enforce: 'post',
    closeBundle: {
      ...LAST,
      async handler(this: Target, error: unknown) {
        const { environment, meta } = this;
        // A server that restarts closes its old self after the new one has begun.
        const own: Target = environment?.getTopLevelConfig();
        if (own && own.plugins !== config.plugins && [own.command, config.command].includes('serve')) return;
        unbuilt.delete(environment?.name as string);
        if (config?.command === 'serve' || (!meta.watchMode && (error || unbuilt.size === 0))) await sandbox.close();
      },
    },
    closeWatcher: { ...LAST, handler: () => sandbox.close() },
  };
  const sharedFirst: object = { ...sharedGuard(first), configResolved: guard.configResolved };
  return [
    [sharedFirst, first],
    [last, sharedGuard(last)],
  ] as unknown as [Plugin[], Plugin[]];
}
