// Which of the dependencies that a package declares it is given. Its package.json is untrusted, so the
// decision rests on where the folders lie, and on what the host's own manifests say.
import { join } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { isInNodeModules, isInstallFolder, isLocalCopy, sourceOfLocalCopy } from './installation.js';
import { isDotted, segmentsWithin } from '../../common/path-segments.js';
import { projectsWithMember } from './workspaces.js';

export interface Dependency {
  name: string;
  /** The real folder of the package that declares it. */
  owner: string;
  /** Whether the owner has the installer fetch it from git or a URL. */
  isFetched: boolean;
  /** The node_modules folder that it was found in. */
  folder: string;
  /** Its real folder. */
  dir: string;
  manifest: Record<string, unknown> | undefined;
  /** The folder of the nearest granted package that holds `folder`. */
  holder: string | undefined;
}

const HOST_CODE = "the host's own code, which a package cannot grant to itself";
const ODD_LINK = 'a symlink that no installer would make';

export class DependencyRules {
  readonly #cwd: string;
  readonly #localCopies: Set<string>;
  readonly #projects = new Map<string, string[]>();

  /** `cwd` is the host's real folder. */
  constructor(cwd: string, localCopies: Set<string>) {
    this.#cwd = cwd;
    this.#localCopies = localCopies;
  }

  /** Why a dependency is withheld, if it is. */
  objectionTo(dependency: Dependency): string | undefined {
    const { name, owner, folder, dir, holder } = dependency;
    if (segmentsWithin(dir, owner)) return HOST_CODE;
    if (this.#isHostCode(dependency) && !this.#isOfSameProject(dependency)) return HOST_CODE;
    // A link inside a granted package may be its author's work.
    return holder && dir !== join(folder, name) && !this.#isInstallersLink(dependency, holder) ? ODD_LINK : undefined;
  }

  #isHostCode({ owner, isFetched, dir, manifest }: Dependency): boolean {
    if (!isInstallFolder(dir) || isLocalCopy(dir) || segmentsWithin(dir, this.#cwd)) return true;
    if (segmentsWithin(bundleRoot(owner), dir)) return false;
    // No registry takes a private package, so unless it was fetched from elsewhere it is a copy of a local folder.
    return this.#localCopies.has(dir) || (manifest?.private === true && !(isFetched && isInNodeModules(owner)));
  }

  #isOfSameProject({ owner, dir, holder }: Dependency): boolean {
    if (isInNodeModules(owner) && !isLocalCopy(owner)) return false;
    const steps = holder && segmentsWithin(holder, dir);
    if (steps && (holder === owner || !steps.includes('node_modules'))) return true;
    // A project that holds neither may have come with the plugin.
    return this.#projectsOf(owner).some((project) => [dir, this.#cwd].some((each) => segmentsWithin(project, each)));
  }

  #isInstallersLink({ name, dir, manifest }: Dependency, holder: string): boolean {
    if (!manifest || segmentsWithin(dir, holder)) return false;
    for (const ancestor of ancestors(holder)) {
      const steps = segmentsWithin(ancestor, dir);
      if (!steps) continue;
      if (steps[0] === 'node_modules' && isInstallFolder(dir)) return true;
      const fits = manifest.name === name && !steps.some(isDotted) && !isInNodeModules(holder);
      if (fits && (ancestor === holder || this.#projectsOf(holder).includes(ancestor))) return true;
    }
    return false;
  }

  /** The projects that have this package as a workspace. */
  #projectsOf(dir: string): string[] {
    if (!this.#projects.has(dir)) this.#projects.set(dir, projectsWithMember(sourceOfLocalCopy(dir) ?? dir));
    return this.#projects.get(dir)!;
  }
}

/** The outermost installed package that holds this one. */
function bundleRoot(dir: string): string {
  return [...ancestors(dir)].findLast(isInstallFolder) ?? dir;
}
