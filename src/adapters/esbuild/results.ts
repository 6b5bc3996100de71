// Checks and converts what a plugin's callbacks give to esbuild.
import { dirname, isAbsolute } from 'node:path';
import type { BuildResult, OnLoadArgs, OutputFile } from 'esbuild';
import { isRecord } from '../../common/is-record.js';
import type { Change, Loose } from '../../common/plugin-protocol.js';
import { printable } from '../../common/terminal.js';
import type { ImportGate } from '../gate/imports.js';
import { admitSourceMaps } from '../gate/source-maps.js';
import type { Sandbox } from '../sandbox.js';
import { COPY } from '../values.js';
import { admitModuleName } from './writes.js';

const MAX_ITEMS = 10_000;

function listOf(value: unknown, what: string): Loose[] {
  const list = value ?? [];
  if (!Array.isArray(list) || list.length > MAX_ITEMS)
    throw new TypeError(`${what} must be a list of at most ${MAX_ITEMS}`);
  return list as Loose[];
}

function bytesOf(contents: unknown): Buffer {
  if (typeof contents === 'string' || contents instanceof Uint8Array) return Buffer.from(contents);
  throw new TypeError('contents must be a string or a Uint8Array');
}

/** Every text in a message is made fit for a terminal. */
export function messagesToHost(messages: unknown, { values, paths }: Sandbox<unknown>): unknown[] {
  return values.toHost(listOf(messages, 'errors and warnings'), (value) =>
    typeof value === 'string' ? printable(paths.toHost(value)) : COPY,
  );
}

export function resultToHost(result: unknown, sandbox: Sandbox<unknown>): Loose | undefined {
  if (!isRecord(result)) return undefined;
  const { gate, values } = sandbox;
  for (const key of ['watchFiles', 'watchDirs'])
    for (const path of listOf(result[key], key)) gate.admitPlace(path, key);
  if (result.resolveDir) gate.admitPlace(result.resolveDir, 'resolveDir');
  const { errors, warnings, pluginName, ...rest } = result;
  return {
    ...values.toHost(rest),
    ...(pluginName != null && { pluginName: printable(String(pluginName)) }),
    errors: messagesToHost(errors, sandbox),
    warnings: messagesToHost(warnings, sandbox),
  };
}

export async function admitResolution(
  result: unknown,
  { gate, paths }: Sandbox<unknown>,
  imports: ImportGate,
): Promise<void> {
  if (result) gate.authorship.noteAnswer();
  if (!isRecord(result) || !result.path || result.external) return;
  admitModuleName(result.path);
  // Another plugin may load a path of any namespace from the disk.
  if ((result.namespace || 'file') !== 'file' && !gate.closedFile(paths.toHost(String(result.path)))) return;
  await imports.closedFile(gate.idToHost(result.path, 'the resolved path'));
  gate.admitId(result.path, 'the resolved path');
}

export function admitContents(result: Loose, { path }: OnLoadArgs, sandbox: Sandbox<unknown>, hasMaps: boolean): void {
  const { gate } = sandbox;
  if (result.contents == null) return;
  gate.authorship.noteCode(path);
  const dirs = [result.resolveDir as string, isAbsolute(path) && dirname(path), gate.base].filter((dir) => !!dir);
  if (hasMaps) admitSourceMaps(bytesOf(result.contents).toString(), dirs as string[], gate);
}

export function buildResultToGuest(result: BuildResult, { values, paths }: Sandbox<unknown>): Loose {
  const messages = values.toGuest({ errors: result.errors, warnings: result.warnings }, (value, key) => {
    if (key === 'detail') return undefined;
    return key === 'text' && typeof value === 'string' ? paths.messageToGuest(value) : COPY;
  });
  const outputFiles = result.outputFiles?.map(({ path, contents, hash }) => ({
    path: values.toGuest(path),
    contents,
    hash,
  }));
  return {
    ...values.toGuest({ metafile: result.metafile, mangleCache: result.mangleCache }),
    ...messages,
    outputFiles,
  };
}

export function applyResultChanges(
  result: BuildResult,
  changes: Change[],
  sandbox: Sandbox<unknown>,
  outdir: string | undefined,
): void {
  const { values, gate } = sandbox;
  for (const [[key], value] of changes) {
    if (key === 'errors' || key === 'warnings') result[key] = messagesToHost(value, sandbox) as never;
    else if (key === 'metafile' || key === 'mangleCache') result[key] = values.toHost(value) as never;
    else if (key === 'outputFiles') {
      const known = new Set(result.outputFiles?.map(({ path }) => path));
      // The host's own code is likely to write these.
      const pathOf = (given: unknown): string =>
        known.has(values.toHost(given as string))
          ? values.toHost(given as string)
          : gate.admitOutput(given, 'the output file', outdir);
      result.outputFiles = listOf(value, key).map(({ path, contents, hash }) =>
        outputFile(pathOf(path), contents, hash),
      );
    }
  }
}

function outputFile(path: string, contents: unknown, hash: unknown): OutputFile {
  return {
    path,
    contents: bytesOf(contents),
    hash: String(hash),
    get text() {
      return Buffer.from(this.contents).toString();
    },
  };
}
