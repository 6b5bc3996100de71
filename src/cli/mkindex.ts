import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { toUtf8 } from '../common/text.js';
import { errorMessage } from '../common/error-fields.js';
import { printable } from '../common/terminal.js';
import { definedNames } from '../internal.js';
import { UsageError } from './arguments/usage-error.js';

/** Parses the files without running them. If one cannot be read or parsed, the old index stays. */
export async function mkindexCommand(dir: string): Promise<number> {
  if (!statSync(dir, { throwIfNoEntry: false })?.isDirectory())
    throw new UsageError(`mkindex: "${dir}" is not a folder`);
  const isCode = (file: string): boolean => /^[^.].*\.[cm]?[jt]s$/.test(file) && !/\.d\.[cm]?ts$/.test(file);
  const files = readdirSync(dir).filter(
    (file) => isCode(file) && statSync(join(dir, file), { throwIfNoEntry: false })?.isFile(),
  );
  const index = new Map<string, string>();
  for (const file of files.sort()) {
    let names: string[];
    try {
      const source = toUtf8(readFileSync(join(dir, file))).toString();
      names = definedNames(source, file);
    } catch (error) {
      const { line } = error as { line?: number };
      throw new Error(`mkindex: ${join(dir, file)}${line ? `:${line}` : ''}: ${errorMessage(error)}`, { cause: error });
    }
    for (const name of names) {
      const first = index.get(name) ?? file;
      if (first !== file)
        process.stderr.write(
          printable(`safe-interp: ${name} is defined in ${first} and in ${file}; the first is used\n`),
        );
      index.set(name, first);
    }
  }
  // If jsIndex is a symlink, a rename replaces it, while a write would follow it.
  const temporary = join(dir, `.jsIndex-${process.pid}`);
  writeFileSync(temporary, `${JSON.stringify(Object.fromEntries(index), null, 2)}\n`, { flag: 'wx' });
  renameSync(temporary, join(dir, 'jsIndex'));
  process.stdout.write(
    printable(`${join(dir, 'jsIndex')}: ${counted(index.size, 'name')} in ${counted(files.length, 'file')}\n`),
  );
  return 0;
}

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;
