// The functions of Node's bindings that list folders.
import { inEveryForm } from './completion.js';
import { constants } from './constants.js';
import { askAbout, encoded, textOf, type Encoding, type Path } from './requests.js';

/** The type is one of libuv's. */
type Entry = [name: string, type: number];

const FOLDER = 2;
/** Node asks `lstat` about any other. */
const TYPES: Record<number, number | undefined> = {
  [constants.S_IFREG]: 1,
  [constants.S_IFDIR]: FOLDER,
  [constants.S_IFLNK]: 3,
};

export function entriesOf(path: Path, syscall = 'scandir'): Entry[] {
  const flat = askAbout<(string | number)[]>('fsReaddir', syscall, path);
  const entries = Array.from({ length: flat.length / 2 }, (_item, index): Entry => [
    flat[2 * index] as string,
    TYPES[flat[2 * index + 1] as number] ?? 0,
  ]);
  return entries.sort(([a], [b]) => (a < b ? -1 : 1));
}

export function readdir(path: Path, encoding: Encoding, withTypes: boolean): unknown[] {
  const entries = entriesOf(path);
  const names = entries.map(([name]) => encoded(name, encoding));
  return withTypes ? [names, entries.map(([, type]) => type)] : names;
}

export function readdirRecursive(path: Path, encoding: Encoding, withTypes: boolean): unknown[] {
  const [names, types, counts, dirs] = [[], [], [], ['']] as [unknown[], number[], number[], string[]];
  for (const dir of dirs) {
    const entries = entriesOf(dir === '' ? path : `${textOf(path)}/${dir}`);
    counts.push(entries.length);
    for (const [name, type] of entries) {
      const relative = dir === '' ? name : `${dir}/${name}`;
      names.push(encoded(withTypes ? name : relative, encoding));
      types.push(type);
      if (type === FOLDER) dirs.push(relative);
    }
  }
  return withTypes ? [names, types, counts, dirs.map((dir) => encoded(dir, encoding))] : names;
}

/** The folder is listed at once, so the supervisor holds nothing open for it. */
function opendir(path: Path): object {
  const entries = entriesOf(path, 'opendir');
  let next = 0;
  function read(encoding: Encoding, count: number): unknown[] | null {
    const batch = entries.slice(next, (next += count));
    return batch.length > 0 ? batch.flatMap(([name, type]) => [encoded(name, encoding), type]) : null;
  }
  return { read: inEveryForm(read), close: inEveryForm(() => {}) };
}

export const dirBinding = { opendir: inEveryForm(opendir), opendirSync: opendir };
