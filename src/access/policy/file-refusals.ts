// Words each refusal of a file, with the narrowest rule that would allow it.
import { existsSync } from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { offsetWithin } from '../paths/file-names.js';
import { readAbove } from '../project/above.js';
import type { Project } from '../project/project.js';
import { denied, missing, type Refusal } from '../refusal.js';
import type { Authority } from './authority.js';

type Access = 'read' | 'write';

export class FileRefusals {
  readonly #authority: Authority;
  /** The folder that the host's relative paths start from. */
  readonly #cwd: string;

  constructor(authority: Authority, cwd: string) {
    this.#authority = authority;
    this.#cwd = cwd;
  }

  /** `dir` is what a rule would have to name. */
  because(why: string, path: string, access: Access, dir: string, layer = this.#authority.base): Refusal {
    const hint = this.#authority.hint(layer, `{ dir: ${JSON.stringify(dir)}, access: "${access}" } to policy.fs`);
    const matters = (): boolean => access === 'write' || existsSync(path);
    return denied(`${access} "${path}": ${why}; ${hint}`).about(access, path, matters);
  }

  /** For a real path that no rule of the layer admits. */
  noRule(path: string, access: Access, layer = this.#authority.base): Refusal {
    const project = layer.fs[0]?.project;
    const folder = dirname(path);
    if (!project) return this.because('no rule allows it', path, access, folder, layer);
    const named = layer.fs
      .filter((rule) => !rule.isProjects && rule.access.includes(access) && offsetWithin(rule.root.real, path) >= 0)
      .reduce((deepest, { root }) => (root.real.length > deepest.length ? root.real : deepest), '');
    const [standing, decisive] = project.judge(path, named, access === 'write');
    if (standing === 'closed') return this.because('the project keeps it closed', path, access, decisive);
    if (access === 'write' && (standing === 'protected' || standing === 'packages'))
      return this.because('the project keeps it read-only', path, access, decisive);
    const isTooWide = offsetWithin(folder, project.cwd) >= 0 || basename(folder) === 'node_modules';
    const isNarrow = project.covers(path) && !isTooWide;
    return this.because('no rule allows it', path, access, isNarrow ? folder : path);
  }

  /** With no project. The user hears of the file that plain Node would have taken the path for. */
  noToken(path: string, access: Access, need: string): Refusal {
    const refusal = denied(
      `${need} "${path}": not a token path; list a folder in policy.fs and give the guest its token`,
    );
    refusal.notice = () => {
      if (!isAbsolute(path) || path.startsWith('/$p')) return undefined;
      // The guest's working folder is `/` until a rule is near the host's.
      const near = join(this.#cwd, path);
      const isNear = existsSync(access === 'read' ? near : dirname(near));
      const why = isNear ? 'no rule allows it' : 'no rule allows it, and the guest must be given its token path';
      return this.because(why, isNear ? near : path, access, isNear ? near : path).notice!();
    };
    return refusal;
  }

  /** Outside the project every file is missing to the guest, whether or not the host has it. */
  missingAbove(project: Project, path: string): Refusal {
    const refusal = missing();
    refusal.notice = () => {
      if (project.covers(path)) {
        const message = `read "${path}": a guest cannot use the project's real path; write it as a relative one`;
        return existsSync(path) ? { kind: 'read', subject: path, message } : undefined;
      }
      const meant = readAbove(project, path);
      return meant === undefined
        ? undefined
        : this.because('it is outside the project', meant, 'read', meant).notice!();
    };
    return refusal;
  }
}
