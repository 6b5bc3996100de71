// esbuild shows no plugin its files before it writes them, so what their names are made of is checked beforehand.
import { dirname, parse } from 'node:path';
import type { BuildOptions } from 'esbuild';
import { OutOfBounds, type Gate } from '../gate/gate.js';

export const outputFolderOf = ({ outdir, outfile }: BuildOptions): string | undefined =>
  outdir ?? (outfile && dirname(outfile));

/** A module's name takes the place of `[name]`, which may stand for a folder. */
export function admitModuleName(path: unknown): void {
  if (typeof path === 'string' && parse(path).name === '..' && parse(path).ext)
    throw new OutOfBounds(
      `a module named ${JSON.stringify(parse(path).base.slice(0, 100))} could be written outside the output folder`,
    );
}

export function entriesOf({ entryPoints = [] }: BuildOptions): { in: string; out?: string }[] {
  if (!Array.isArray(entryPoints)) return Object.entries(entryPoints).map(([out, path]) => ({ in: path, out }));
  return entryPoints.map((each) => (typeof each === 'string' ? { in: each } : each));
}

/** `before` are the user's entries. A folder that holds the project must be the plugin's, if it has named any file. */
export function admitWrites(options: BuildOptions, before: string[], gate: Gate): void {
  const [dir, entries, known] = [outputFolderOf(options), entriesOf(options), new Set(before)];
  for (const entry of entries.filter((each) => !known.has(each.in))) {
    admitModuleName(entry.in);
    if (options.outdir) gate.hasNamedOutput = true;
  }
  const names = [options.entryNames, options.chunkNames, options.assetNames, ...entries.map(({ out }) => out)];
  if (options.write !== false && dir)
    gate.admitWrites(dir, ['any name', ...names.filter((name) => name !== undefined)], undefined);
}
