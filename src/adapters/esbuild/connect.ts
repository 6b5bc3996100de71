// Registers with esbuild what the plugin has registered in the guest.
import type { OnLoadArgs, OnLoadOptions, PluginBuild, ResolveOptions } from 'esbuild';
import type { Callable, Change, Loose } from '../../common/plugin-protocol.js';
import { ImportGate } from '../gate/imports.js';
import type { Sandbox } from '../sandbox.js';
import { applyChanges } from '../settings/changes.js';
import { Snapshots } from '../settings/snapshot.js';
import { guardBuild } from './guard.js';
import { admitContents, admitResolution, applyResultChanges, buildResultToGuest, resultToHost } from './results.js';
import { SETTINGS } from './settings.js';
import { admitWrites, entriesOf, outputFolderOf } from './writes.js';

/** The adapter's half in the guest. */
export type Guest = Record<'setup' | 'run', Callable>;

interface Setup {
  registered: { kind: string; options: OnLoadOptions }[];
  changes: Change[];
}
interface Answer {
  result: unknown;
  changes?: Change[];
}

const MAX_CALLBACKS = 1000;

/** `pluginData` comes back as the same object, to whichever plugin made it. */
function withData<T extends { pluginData?: unknown }>({ pluginData, ...rest }: T, { values }: Sandbox<Guest>): Loose {
  return { ...values.toGuest(rest), pluginData: values.foreign(pluginData, values.toGuest(pluginData)) };
}

async function resolve(build: PluginBuild, sandbox: Sandbox<Guest>, imports: ImportGate, path: string, given: Loose) {
  const { gate, values } = sandbox;
  const [source, options] = [gate.idToHost(path, 'the path'), values.toHost(given ?? {}) as ResolveOptions];
  if (given?.resolveDir) gate.admitPlace(given.resolveDir, 'resolveDir');
  if (given?.importer) gate.admitId(given.importer, 'the importer');
  gate.authorship.noteRequest(source, options.importer || undefined);
  const resolved = await build.resolve(source, options);
  const closed = !resolved.external && resolved.path && (await imports.closedFile(resolved.path));
  if (!closed && resolved.errors.length === 0) return withData(resolved, sandbox);
  if (closed) gate.explain(closed);
  // A closed file gets the same answer as a missing one, and esbuild's own message may tell them apart.
  const errors = [{ text: `Could not resolve ${JSON.stringify(path)}`, location: null, notes: [] }];
  return { errors, warnings: [], path: '', external: false, sideEffects: false, namespace: '', suffix: '' };
}

export async function connect(build: PluginBuild, sandbox: Sandbox<Guest>, first: Guest): Promise<void> {
  const { initialOptions } = build;
  const [imports, snapshots] = [new ImportGate(sandbox.gate), new Snapshots(sandbox)];
  const outputFolder = (): string | undefined => outputFolderOf(initialOptions);
  const entries = [...entriesOf(initialOptions).map((each) => each.in), ...(initialOptions.inject ?? [])];
  sandbox.gate.authorship.noteEntries(entries.flatMap((each) => [each, `./${each}`]));
  sandbox.services.resolve = (path: string, options: Loose) => resolve(build, sandbox, imports, path, options);

  const settings = snapshots.of(initialOptions);
  const { registered, changes } = await sandbox.call<Setup>(first.setup, [settings]);
  applyChanges(initialOptions, changes, SETTINGS, { sandbox, snapshots, outputFolder: outputFolder() });
  // From here on, the only objects of the host's that it can name are `pluginData`, of which it has had copies.
  sandbox.values.dropForeign();
  sandbox.values.revivers.foreign = (number: number) => sandbox.values.foreignOf(number);
  admitWrites(initialOptions, entries, sandbox.gate);
  // In watch mode a new process takes over from one that ended, and is set up like the first.
  sandbox.onStart = (guest) => sandbox.call(guest.setup, [settings]);

  async function call(index: number, argument: unknown, take: (answer: Answer) => unknown = () => {}): Promise<never> {
    const guest = await sandbox.start();
    try {
      const answer = await sandbox.call<Answer>(guest.run, [index, argument]);
      await take(answer);
      return resultToHost(answer.result, sandbox) as never;
    } catch (error) {
      throw sandbox.failure(error);
    }
  }

  async function load(index: number, args: OnLoadArgs): Promise<Loose | undefined> {
    const result = (await call(index, withData(args, sandbox))) as Loose | undefined;
    try {
      if (result) admitContents(result, args, sandbox, !!initialOptions.sourcemap);
      return result;
    } catch (error) {
      throw sandbox.failure(error);
    }
  }

  /** esbuild runs a filter in Go, whose regular expressions take linear time. */
  const filterOf = ({ filter, namespace }: OnLoadOptions): OnLoadOptions =>
    sandbox.values.toHost({ filter, namespace });
  const register: Record<string, (index: number, options: OnLoadOptions) => void> = {
    onResolve: (index, options) =>
      build.onResolve(filterOf(options), (args) =>
        call(index, withData(args, sandbox), ({ result }) => admitResolution(result, sandbox, imports)),
      ),
    onLoad: (index, options) => build.onLoad(filterOf(options), (args) => load(index, args)),
    onStart: (index) => build.onStart(() => call(index, undefined)),
    onEnd: (index) =>
      build.onEnd((result) => {
        const take = ({ changes = [] }: Answer): void => applyResultChanges(result, changes, sandbox, outputFolder());
        return sandbox.guest && call(index, buildResultToGuest(result, sandbox), take);
      }),
  };

  if (registered.length > MAX_CALLBACKS) throw new RangeError(`it registers over ${MAX_CALLBACKS} callbacks`);
  guardBuild(build, sandbox, imports);
  registered.forEach(({ kind, options }, index) => Object.hasOwn(register, kind) && register[kind](index, options));
  build.onEnd(() => sandbox.values.dropForeign());
  build.onDispose(async () => {
    for (const [index, { kind }] of registered.entries())
      if (kind === 'onDispose' && sandbox.guest) await call(index, undefined).catch((error) => sandbox.report(error));
    await sandbox.close();
  });
}
