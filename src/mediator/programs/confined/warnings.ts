// What a build would silently do without.
import { basename, dirname, relative } from 'node:path';
import { unseenOnPath } from '../../../access/program/command.js';
import type { ProgramFiles } from '../../../access/program/program-files.js';
import { Root } from '../../../access/paths/walk.js';
import { withheldVariables } from '../../../access/project/environment.js';
import { isEnvFile, isToolSetting, readsAsEmpty } from '../../../access/project/names.js';
import type { Finding } from '../../../access/project/scan.js';
import type { FileView } from '../../../common/file-view.js';
import { segmentsWithin } from '../../../common/path-segments.js';
import type { ProgramPlan } from './types.js';

const MAX_NAMED = 8;
const EXAMPLE = /\.(example|sample|template|dist|quarantined)$/;

const some = (names: string[]): string =>
  names.slice(0, MAX_NAMED).join(', ') + (names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : '');

export function warnOfHidden({ findings, view }: ProgramFiles, { cwd, env, authority, warn }: ProgramPlan): void {
  // Any other closed file gives an error when it is read.
  const isSilent = ({ path, type }: Finding, name = basename(path)): boolean =>
    !EXAMPLE.test(name) &&
    (type === 'folder'
      ? !isToolSetting(name)
      : isEnvFile(name) || (readsAsEmpty(name) && authority.base.connect.length > 0));
  const isAbove = (path: string): number => Number(!!segmentsWithin(dirname(path), cwd));
  const hidden = findings
    .filter((finding) => finding.standing === 'closed' && isSilent(finding))
    .map(({ path }) => path)
    .filter((path) => !view.shows(new Root(path).real))
    .sort((a, b) => isAbove(b) - isAbove(a) || a.localeCompare(b));
  if (hidden.length > 0) {
    const rules = hidden
      .slice(0, MAX_NAMED)
      .map((path) => `{ dir: ${JSON.stringify(new Root(path).real)}, access: "read" }`);
    warn(
      `hidden from the program: ${some(hidden.map((path) => relative(cwd, path)))}; to allow it, add ${rules.join(', ')} to policy.fs`,
    );
  }
  const variables = withheldVariables(env);
  if (variables.length > 0)
    warn(
      `variables not passed to the program: ${some(variables)}; to allow it, add ${variables.slice(0, MAX_NAMED).join(', ')} to env`,
    );
}

/** Under a version manager, the system's program of the same name would silently take the place of the user's. */
export function warnOfOtherCommand(file: string, view: FileView, { command, env, warn }: ProgramPlan): void {
  // These are meant to differ from the PATH's: a package's bin, and the host's own Node.
  const isChosen = command === 'node' || command.includes('/') || 'PATH' in env;
  if (isChosen || [file, new Root(file).real].some((path) => path.includes('/node_modules/'))) return;
  const unseen = unseenOnPath(command, view);
  if (unseen)
    warn(
      `running ${file}, as ${unseen} is hidden from the program; to allow it, add { dir: ${JSON.stringify(dirname(unseen))}, access: "read" } to policy.fs`,
    );
}
