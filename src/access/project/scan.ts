// The kernel closes files one by one, not by their names. So a folder is searched for all that must be closed in it.
import { existsSync, lstatSync, opendirSync, type Dirent } from 'node:fs';
import { basename, join } from 'node:path';
import { errorCode } from '../../common/error-fields.js';
import { isDotted } from '../../common/path-segments.js';
import { InterpError } from '../../errors.js';
import { isOutput, isPemKey, isSecret, standingOf, type Standing } from './names.js';

export interface Finding {
  path: string;
  standing: Exclude<Standing, 'open'>;
  /** `other` is a socket, a pipe or a device. */
  type: 'file' | 'folder' | 'link' | 'other';
}

const MAX_ENTRIES = 1_000_000;

const typeOf = (entry: Dirent): Finding['type'] =>
  entry.isFile() ? 'file' : entry.isDirectory() ? 'folder' : entry.isSymbolicLink() ? 'link' : 'other';

/** One at a time, since a program may have left millions of names in a folder. */
function* entriesOf(dir: string): Generator<Dirent> {
  const listing = opendirSync(dir, { bufferSize: 256 });
  try {
    for (let entry; (entry = listing.readSync());) yield entry;
  } finally {
    listing.closeSync();
  }
}

/** Says what stands in a folder, given the folder. */
export type Judge = (dir: string, entry: Dirent) => Standing;

export const byDotfiles: Judge = (_dir, { name }) => (isDotted(name) ? 'closed' : 'open');

export function byProject(root: string): Judge {
  return (dir, entry) => {
    if (entry.isFile() && isPemKey(join(dir, entry.name))) return 'closed';
    const standing = standingOf(entry.name);
    if (entry.name !== 'node_modules' || dir === root) return standing;
    // Builds write folders of this name too, and must be able to remove them.
    const isInstalled = existsSync(join(dir, 'package.json')) && !dir.slice(root.length).split('/').some(isOutput);
    return isInstalled ? standing : 'open';
  };
}

/** Lists all that is not plainly open, and yields often. Installed packages are public, so only their top is searched. */
export function* scan(
  root: string,
  judge: Judge,
  onFile?: (path: string) => void,
  findings: Finding[] = [],
): Generator<void, Finding[]> {
  const pending = [{ dir: root, holdsPackages: false }];
  let count = 0;
  for (let next; (next = pending.pop());) {
    const { dir, holdsPackages } = next;
    try {
      for (const entry of entriesOf(dir)) {
        if (++count > MAX_ENTRIES) throw tooLarge(root);
        if (count % 64 === 0 || entry.name.endsWith('.pem')) yield;
        if (holdsPackages && !isSecret(entry.name)) continue;
        const [path, type] = [join(dir, entry.name), typeOf(entry)];
        // A name that is not UTF-8 cannot be passed on, so the folder that holds it is closed.
        if (entry.name.includes('\ufffd') && type !== 'file') lstatSync(path);
        const standing = type === 'other' ? 'closed' : judge(dir, entry);
        if (standing !== 'open') findings.push({ path, standing, type });
        if (standing === 'closed') continue;
        if (type === 'folder') pending.push({ dir: path, holdsPackages: standing === 'packages' });
        else if (type === 'file') onFile?.(path);
      }
    } catch (error) {
      if (!['EACCES', 'ENOENT', 'ENOTDIR', 'ENAMETOOLONG'].includes(errorCode(error) ?? '')) throw error;
      // What cannot be listed may still be opened by name.
      if (errorCode(error) === 'ENAMETOOLONG') throw tooLarge(root);
      if (existsSync(dir)) findings.push({ path: dir, standing: 'closed', type: 'folder' });
    }
  }
  return findings;
}

function tooLarge(root: string): InterpError {
  return new InterpError(
    'ERR_CONFINEMENT',
    `${root} is too large or too deep to search for files that must stay closed (the limit is ${MAX_ENTRIES} names); ` +
      `clean ${basename(root)} up, or turn the project off and list folders in policy.fs`,
  );
}
