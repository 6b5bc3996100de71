import { dirname } from 'node:path';
import type { BuildResult, OnLoadArgs, OnResolveArgs, Plugin, PluginBuild, TransformOptions } from 'esbuild';
import { isRecord } from '../../common/is-record.js';
import type { InterpOptions } from '../../index.js';
import { printable } from '../../common/terminal.js';
import { PluginCode, textOnDisk } from '../plugin-code.js';
import { guardLoads } from './load-guard.js';
import { shim, type GuestPlugin, type Registration, type Services } from './shim.js';
import { Project } from '../project.js';
import { Sandbox } from '../sandbox.js';
import { applyChanges, ESBUILD_SETTINGS, pick, snapshot, type Settings } from '../settings.js';

/**
 * Runs an esbuild plugin in a safe interpreter. `plugin` is a package or a path, with `#name` if its factory is a named
 * export. The project is `interpOptions.cwd`, by default the build's working folder.
 */
export function sandboxed(plugin: string, pluginOptions?: unknown, interpOptions: InterpOptions = {}): Plugin {
  return {
    name: plugin,
    async setup(build) {
      const project = new Project(interpOptions.cwd ?? build.initialOptions.absWorkingDir ?? process.cwd());
      const sandbox = new Sandbox<GuestPlugin>(plugin, project, pluginOptions, interpOptions, shim);
      const guest = await sandbox.start();
      try {
        await connect(build, sandbox, guest, project);
      } catch (error) {
        await sandbox.close();
        throw sandbox.failure(error);
      }
    },
  };
}

function servicesOf(build: PluginBuild, project: Project): Services {
  // A transform takes text and gives text: it reads no file.
  const forTransform = (options: Settings = {}): TransformOptions => ({ ...options, logLevel: 'silent' });
  return {
    version: build.esbuild.version,
    transform: (input, options) => build.esbuild.transform(input as string, forTransform(options)),
    transformSync: (input, options) => build.esbuild.transformSync(input as string, forTransform(options)),
    async resolve(path, options = {}) {
      if (/^(\/|file:)/.test(path)) project.admitId(path, 'the path');
      if (options.resolveDir) project.admitId(options.resolveDir, 'resolveDir');
      const resolved = await build.resolve(project.toHost(path), project.toHost(options));
      if (
        resolved.errors.length === 0 &&
        (resolved.external || resolved.namespace !== 'file' || project.isHarmless(resolved.path))
      )
        return snapshot(resolved, project);
      // A forbidden file gets the same answer as a missing one, so the plugin cannot tell that it exists.
      return {
        errors: [{ text: `Could not resolve ${JSON.stringify(path)}` }],
        warnings: [],
        path: '',
        external: false,
        namespace: '',
        suffix: '',
      };
    },
  };
}

/** Passes on only a message's text: a location would make esbuild print lines of any file that the plugin names. */
function messagesToHost(messages: unknown, project: Project): unknown {
  const text = (value: unknown): string => printable(project.toHost(String(value)));
  return (Array.isArray(messages) ? (messages as Settings[]) : []).map(({ text: message, location }) => ({
    text: text(message),
    ...(isRecord(location) && {
      location: {
        ...pick(location, 'line column length'),
        file: text(location.file ?? ''),
        lineText: text(location.lineText ?? ''),
      },
    }),
  }));
}

function resultToHost(result: unknown, project: Project): Settings | undefined {
  if (!isRecord(result)) return undefined;
  for (const key of ['watchFiles', 'watchDirs', 'resolveDir'])
    for (const path of [result[key] ?? []].flat()) project.admitId(path, key);
  return {
    ...project.toHost(result),
    errors: messagesToHost(result.errors, project),
    warnings: messagesToHost(result.warnings, project),
  };
}

async function connect(
  build: PluginBuild,
  sandbox: Sandbox<GuestPlugin>,
  first: GuestPlugin,
  project: Project,
): Promise<void> {
  const pluginCode = new PluginCode(project);
  const services = servicesOf(build, project);
  const before = snapshot(build.initialOptions, project) as Settings;
  const { registered, initialOptions } = await first.setup(before, services);
  applyChanges(build.initialOptions as Settings, before, initialOptions, ESBUILD_SETTINGS, project);
  let current = { guest: first, registered: Promise.resolve(registered) };

  /** In watch mode a new process takes over from one that ended, and is set up like the first. */
  async function call(
    index: number,
    argument: unknown,
    finish: (result: Settings | undefined) => void = () => {},
  ): Promise<never> {
    const guest = await sandbox.start();
    try {
      if (guest !== current.guest)
        current = { guest, registered: guest.setup(before, services).then((again) => again.registered) };
      const raw = await (await current.registered)[index].callback(argument);
      if (
        isRecord(raw) &&
        registered[index].kind === 'onResolve' &&
        raw.path &&
        !raw.external &&
        (raw.namespace || 'file') === 'file'
      )
        project.admitId(raw.path, 'the resolved path');
      const result = resultToHost(raw, project);
      finish(result);
      return result as never;
    } catch (error) {
      throw sandbox.failure(error);
    }
  }

  const register: Record<Registration['kind'], (index: number, options: Registration['options']) => void> = {
    onResolve: (index, options) =>
      build.onResolve(options, (args: OnResolveArgs) =>
        call(index, { ...(snapshot(args, project) as object), importer: project.idToGuest(args.importer) }),
      ),
    onLoad: (index, options) =>
      build.onLoad(options, (args: OnLoadArgs) =>
        call(
          index,
          {
            ...(snapshot(args, project) as object),
            path: args.namespace === 'file' ? project.idToGuest(args.path) : project.toGuest(args.path),
          },
          (result) => {
            if (result?.contents == null) return;
            const original = args.namespace === 'file' ? textOnDisk(args.path) : () => '';
            pluginCode.record(
              args.path,
              Buffer.from(result.contents as string).toString(),
              original,
              (result.resolveDir as string | undefined) ?? dirname(args.path),
            );
          },
        ),
      ),
    onStart: (index) => build.onStart(() => call(index, undefined)),
    onEnd: (index) =>
      build.onEnd((result) =>
        sandbox.isRunning ? endOfBuild(result, project, (copy) => call(index, copy)) : undefined,
      ),
    onDispose: () => {},
  };

  guardLoads(build, project, pluginCode, (error) => sandbox.failure(error));
  registered.forEach(({ kind, options }, index) => Object.hasOwn(register, kind) && register[kind](index, options));
  build.onDispose(async () => {
    for (const [index, { kind }] of registered.entries()) {
      if (kind === 'onDispose' && sandbox.isRunning)
        await call(index, undefined).catch((error: Error) => process.stderr.write(`${error.message}\n`));
    }
    await sandbox.close();
  });
}

function endOfBuild<T>(
  { errors, warnings, metafile, outputFiles }: BuildResult,
  project: Project,
  call: (copy: unknown) => T,
): T {
  const files = outputFiles?.map(({ path, contents, hash, text }) => ({
    path: project.pathToGuest(path),
    contents,
    hash,
    text,
  }));
  return call({
    ...(snapshot({ errors, warnings }, project) as object),
    metafile: project.toGuest(metafile),
    outputFiles: files,
  });
}
