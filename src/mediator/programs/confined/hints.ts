// The kernel refuses without telling the supervisor. So when a program fails, its error text is searched for what it
// was refused. The text is the program's word: it only chooses among true statements about the policy.
import { lstatSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { Authority } from '../../../access/policy/authority.js';
import { Root } from '../../../access/paths/walk.js';
import { Refusal } from '../../../access/refusal.js';
import type { FileView } from '../../../common/file-view.js';
import { segmentsWithin } from '../../../common/path-segments.js';
import { NEEDS_BUBBLEWRAP } from '../../../confinement/program/grants.js';
import { admitHost } from '../../network/dial.js';

export interface Surroundings {
  view: FileView;
  cwd: string;
  project: string | undefined;
  authority: Authority;
  isLandlockAlone: boolean;
}

const MAX_HINTS = 5;
/** Node's, curl's and git's ways to name a host that was not reached. */
const UNREACHED = [
  /(?:EAI_AGAIN|ENOTFOUND) ([\w.-]+)()/,
  /(?:ENETUNREACH|ECONNREFUSED|connect EPERM) ([\w.:]+):(\d+)/,
  /resolve host: ([\w.-]+)()/,
  /to connect to ([\w.:-]+) port (\d+)/,
];

const fsRule = (dir: string, access: string): string =>
  `to allow it, add { dir: ${JSON.stringify(dir)}, access: "${access}" } to policy.fs`;

function exists(path: string): boolean {
  try {
    return !!lstatSync(path, { throwIfNoEntry: false });
  } catch {
    return false;
  }
}

/** What no rule could allow there. */
function landlockHint(line: string): string | undefined {
  if (/(listen|connect) EPERM/.test(line) || UNREACHED.some((pattern) => pattern.test(line)))
    return `under Landlock alone a program has no sockets, not even on loopback; ${NEEDS_BUBBLEWRAP}`;
  return /EPERM.*, l?(chmod|chown|utime)/.test(line)
    ? `under Landlock alone a program cannot change a file's mode, owner or times; ${NEEDS_BUBBLEWRAP}`
    : undefined;
}

function networkHint(line: string, { authority }: Surroundings): string | undefined {
  const [, host, port] = UNREACHED.map((pattern) => pattern.exec(line)).find(Boolean) ?? [];
  if (!host) return undefined;
  try {
    admitHost({ authority }, host, Number(port || 443));
    return undefined;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return port
      ? error.detail
      : `connect ${host}: no rule allows it; to allow it, add { host: "${host}" } to policy.connect`;
  }
}

/** The quoted path, or the word before the error, as in `sh: 1: cannot create out.txt: Read-only file system`. */
function pathIn(line: string): string | undefined {
  const quoted = /(?:^|\s)['"\u2018`]([^'"\u2019`\0]+)['"\u2019`]/.exec(line);
  return (quoted ?? /(?:^|\s)([^\s\0]+): (?:Read-only|Permission|No such|[a-z]+ denied)/i.exec(line))?.[1];
}

function fileHint(line: string, { view, cwd, project }: Surroundings): string | undefined {
  const named = /not a git repo/.test(line) && project ? join(project, '.git', 'HEAD') : pathIn(line);
  const isReadOnly = /EROFS|ead-only file/.test(line);
  if (named === undefined) {
    const isWritable = !project || view.at(project)?.access === 'write';
    return isReadOnly && !isWritable
      ? `write "${project}": the project is read-only; ${fsRule(project, 'readwrite')}`
      : undefined;
  }
  const path = new Root(resolve(cwd, named)).real;
  const entry = view.at(path);
  // Landlock gives the same error for reading and for writing.
  const isWrite =
    isReadOnly || (entry?.access === 'read' && /EACCES|ermission denied/.test(line) && !/spawn|exec/.test(line));
  if (entry?.access === 'none' && (isWrite || exists(path)))
    return `"${entry.path}" is closed, as it may hold secrets; ${fsRule(entry.path, isWrite ? 'readwrite' : 'read')}`;
  if (isWrite && entry?.access !== 'write') {
    const steps = (project && entry?.path === project && segmentsWithin(cwd, path)) || [];
    // A rule for a name that does not exist yet makes a folder, so a new file takes the folder that holds it.
    const top = steps.length > 1 || exists(path) || /mkdir|directory/.test(line) ? steps[0] : undefined;
    const isProtected = entry && project && entry.path !== project && segmentsWithin(project, entry.path);
    const dir = top ? join(cwd, top) : isProtected ? entry.path : dirname(path);
    return `write "${path}": no rule allows it; ${fsRule(dir, 'readwrite')}`;
  }
  if (/EBUSY/.test(line) && view.has(path))
    return `remove "${path}": a folder that a rule names or protects cannot itself be removed; allow writing to the one above it`;
  const isPrivate = /^\/(proc|dev|run)(\/|$)/.test(path);
  return !entry && !isPrivate && exists(path)
    ? `read "${path}": no rule allows it; ${fsRule(path, 'read')}`
    : undefined;
}

export function hintsFor(lines: string[], surroundings: Surroundings): string[] {
  const hints = lines.flatMap((coloured) => {
    // eslint-disable-next-line no-control-regex -- it removes colours
    const line = coloured.replace(/\x1b\[[\d;]*m/g, '');
    // Node prints an error's fields after its message.
    if (/^\s*(code|errno):/.test(line)) return [];
    const limit = surroundings.isLandlockAlone ? landlockHint(line) : undefined;
    return limit ?? networkHint(line, surroundings) ?? fileHint(line, surroundings) ?? [];
  });
  return [...new Set(hints)].slice(0, MAX_HINTS);
}
