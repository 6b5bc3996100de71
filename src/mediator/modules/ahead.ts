// Resolves and reads what an installed package is about to import, so that its guest need not ask for each file.
import { posix } from 'node:path';
import type { CodePlace } from '../../access/grants.js';
import { isInNodeModules } from '../../access/packages/installation.js';
import { withStillDisk } from '../../access/paths/walk.js';
import type { Folder } from '../../access/policy/authority.js';
import type { FileRules } from '../../access/policy/file-rules.js';
import type { Mode, Resolution, Resolver } from '../../access/resolver/resolver.js';
import { now } from '../../common/clock.js';
import type { ResolvedAhead, ResolvedModule } from '../../wire/messages.js';

interface Guest {
  files: FileRules;
  resolver: Resolver;
}

interface Import {
  referrer: string;
  specifier: string;
  mode: Mode;
}

/** Gives the guest's view of a file, with its text if that is small and has not been sent. */
type Describe = (found: Resolution) => ResolvedModule;

const IMPORT = /(require\(|from |import )["']([^"'\\\n]{1,200})["']/g;
/** Bounds on one file, on one load, and on what waits for the guest to ask. */
const [MAX_FILE_IMPORTS, MAX_IMPORTS, MAX_READY_BYTES] = [2048, 8192, 1024 * 1024];
const [IMPORT_BYTES, MAX_PATH_LENGTH] = [256, 256];
const SLICE_MS = 3;
/** What was expected longer ago than this has been asked for, or never will be. */
const STALE_MS = 1000;

/** A guess, by the text alone. An indented `require` is mostly in a function, which may never be called. */
function importsOf({ path: referrer, source }: ResolvedModule): Import[] {
  const text = Buffer.from(source!.buffer, source!.byteOffset, source!.length).toString('latin1');
  const found: Import[] = [];
  for (const { 1: keyword, 2: specifier, index } of text.matchAll(IMPORT)) {
    const before = text.slice(Math.max(0, index - 160), index);
    const lineStart = before.lastIndexOf('\n') + 1;
    const isAtTop = (lineStart > 0 || index <= 160) && !/^[\s/*]/.test(before.slice(lineStart));
    if (isAtTop) found.push({ referrer, specifier, mode: keyword === 'require(' ? 'require' : 'import' });
    if (found.length === MAX_FILE_IMPORTS) break;
  }
  return found;
}

/** Only where reading early changes nothing: in files that the guest cannot write, and that do not taint it. */
function isStill({ files }: Guest, { real }: CodePlace): boolean {
  const writes = ({ access, project, isProjects, root }: Folder): boolean =>
    access !== 'read' && (!project || project.admits(real, 'write', isProjects ? '' : root.real));
  return isInNodeModules(real) && !files.around(real).some((rule) => rule.taint || writes(rule));
}

/** The guesses for one load of a graph of modules. The host works on them while the guest runs what it already has. */
class Load {
  usedAt = now();
  /** The files whose imports are expected. */
  readonly referrers = new Set<string>();
  readonly #guest: Guest;
  readonly #describe: Describe;
  readonly #resolve: ReturnType<Resolver['quietly']>;
  /** A stack, so that files come in the order in which `require` will want them. */
  readonly #expected: Import[] = [];
  /** Many files of a package ask for the same one. Null is for what the guest must ask for itself. */
  readonly #found = new Map<string, ResolvedModule | null>();
  #ready: ResolvedAhead = [];
  #readyBytes = 0;
  #next: NodeJS.Immediate | undefined;

  constructor(guest: Guest, describe: Describe) {
    this.#guest = guest;
    this.#describe = describe;
    this.#resolve = guest.resolver.quietly();
  }

  expect(module: ResolvedModule): void {
    if (!module.source || module.format === 'json' || module.path.length > MAX_PATH_LENGTH) return;
    const imports = importsOf(module).reverse();
    // A graph of any size is served, by forgetting what is oldest.
    if (this.referrers.size > MAX_IMPORTS) this.referrers.clear();
    if (this.#expected.length > MAX_IMPORTS) this.#expected.splice(0, MAX_IMPORTS / 2);
    this.referrers.add(module.path);
    this.#expected.push(...imports);
  }

  take(): ResolvedAhead {
    if (this.#ready.length === 0) this.#prepare();
    const ready = this.#ready;
    [this.#ready, this.#readyBytes, this.usedAt] = [[], 0, now()];
    this.#prepareSoon();
    return ready;
  }

  stop(): void {
    clearImmediate(this.#next);
  }

  get #hasWork(): boolean {
    return this.#expected.length > 0 && this.#readyBytes < MAX_READY_BYTES;
  }

  #prepareSoon(): void {
    if (!this.#hasWork) return;
    this.#next ??= setImmediate(() => {
      this.#next = undefined;
      this.#prepare();
      this.#prepareSoon();
    });
  }

  #prepare(): void {
    const until = now() + SLICE_MS;
    withStillDisk(() => {
      while (this.#hasWork && now() < until) {
        const next = this.#expected.pop()!;
        const module = this.#find(next);
        if (module) this.#ready.push(next.referrer, next.specifier, next.mode, module);
        this.#readyBytes += IMPORT_BYTES + next.referrer.length;
      }
    });
  }

  #find({ referrer, specifier, mode }: Import): ResolvedModule | null {
    const dir = referrer.slice(0, referrer.lastIndexOf('/'));
    const asked = /^\.\.?\/.*[^./]$/.test(specifier) ? posix.join(dir, specifier) : `${dir} ${specifier}`;
    const key = `${mode} ${referrer.endsWith('ts')} ${asked}`;
    if (this.#found.has(key)) return this.#found.get(key)!;
    if (this.#found.size > MAX_IMPORTS) this.#found.clear();
    const found = this.#resolve(specifier, { referrer, mode, autoPath: [] });
    const isFit = !!found && (!('place' in found) || (!found.suffix && isStill(this.#guest, found.place)));
    // Its text goes only once.
    this.#found.set(key, isFit ? { path: found.path, format: found.format } : null);
    if (!isFit) return null;
    const module = this.#describe(found);
    this.#readyBytes += module.source?.length ?? 0;
    this.expect(module);
    return module;
  }
}

export class ImportsAhead {
  #load: Load | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** Takes the answers to a request from `referrer`. Gives what the guest is likely to ask for next. */
  after(guest: Guest, referrer: string, answers: [Resolution, ResolvedModule][], describe: Describe): ResolvedAhead {
    // A request from elsewhere starts a new load, for which any file may have been edited.
    if (!this.#load?.referrers.has(referrer) || now() - this.#load.usedAt > STALE_MS) this.forget();
    for (const [found, module] of answers.toReversed())
      if (module.source && 'place' in found && isStill(guest, found.place))
        (this.#load ??= new Load(guest, describe)).expect(module);
    if (!this.#load) return [];
    this.#timer = this.#timer?.refresh() ?? setTimeout(() => this.forget(), STALE_MS).unref();
    return this.#load.take();
  }

  forget(): void {
    this.#load?.stop();
    clearTimeout(this.#timer);
    this.#load = this.#timer = undefined;
  }
}
