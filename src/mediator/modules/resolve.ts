import { join } from 'node:path';
import { explained } from '../../access/refusal.js';
import type { Mode, Request, Resolution } from '../../access/resolver/resolver.js';
import { now } from '../../common/clock.js';
import type { ResolvedAhead, ResolvedModule } from '../../wire/messages.js';
import { InSteps, type Guest } from '../guest.js';
import { readCode, readText } from './source.js';

/** A larger file is left for `readModule`, and one answer holds about this much. */
const INLINE_BYTES = 512 * 1024;
const TIME_SLICE_MS = 4;
/** Bounds on the record of what was sent. To forget a module costs no more than sending it again. */
const MAX_SENT_MODULES = 8192;
const MAX_SENT_PATH_LENGTH = 256;

/** Answers the first specifier, and as many of the rest as come easily. The guest asks again for the others. It also gets what it is likely to ask for next. */
export function resolve(guest: Guest, specifiers: string[], referrer: string, mode: Mode, autoPath: string[]): InSteps {
  return new InSteps(resolveSome(guest, specifiers, { referrer, mode, autoPath }));
}

function* resolveSome(
  guest: Guest,
  specifiers: string[],
  request: Request,
): Generator<void, [ResolvedModule[], ResolvedAhead]> {
  const answers: [Resolution, ResolvedModule][] = [];
  const start = now();
  let bytes = 0;
  for (const specifier of specifiers) {
    const found = yield* guest.resolver.resolveInSteps(specifier, request);
    const answer = yield* withSource(guest, found);
    answers.push([found, answer]);
    bytes += answer.source?.length ?? 0;
    if (bytes > INLINE_BYTES || now() - start > TIME_SLICE_MS) break;
  }
  yield;
  const describe = (found: Resolution): ResolvedModule => finish(withSource(guest, found));
  return [answers.map(([, answer]) => answer), guest.importsAhead.after(guest, request.referrer, answers, describe)];
}

function finish<T>(steps: Generator<void, T>): T {
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value;
}

/** Saves a round trip for each module. */
function* withSource(guest: Guest, found: Resolution): Generator<void, ResolvedModule> {
  const { path, format } = found;
  if (!('place' in found)) return { path, format };
  const answer = found.suffix ? { path, format, suffix: found.suffix } : { path, format };
  const { sentModules } = guest;
  if (sentModules.has(path) || path.length > MAX_SENT_PATH_LENGTH || found.place.stats!.size > INLINE_BYTES / 2)
    return answer;
  if (sentModules.size >= MAX_SENT_MODULES) sentModules.clear();
  sentModules.add(path);
  try {
    return { ...answer, source: yield* readText(guest, found.place) };
  } catch {
    // `require.resolve` needs no text. If it is needed, `readModule` gives the error.
  }
  return answer;
}

export function readModule(guest: Guest, path: string): InSteps {
  return new InSteps(readText(guest, guest.grants.locateModule(path)));
}

export function sourceMap(guest: Guest, path: string): InSteps {
  return new InSteps(readSourceMap(guest, path));
}

function* readSourceMap(guest: Guest, path: string): Generator<void, Buffer | undefined> {
  try {
    return yield* readCode(guest, guest.grants.locateModule(path, 'sourceMap'));
  } catch {
    // Packages often ship without the maps that they name.
    return undefined;
  }
}

interface Candidate {
  dir: string;
  version: string;
}

/** The packages of this name and a fitting version: in `autoPath`, in its listed subfolders, or granted. */
function* findCandidates(
  { grants, resolver }: Guest,
  name: string,
  autoPath: string[],
  fits: (version: string) => boolean,
): Generator<void, Candidate[]> {
  const candidates: Candidate[] = [];
  const tokenOf = (dir: string): string => `/${grants.tokens.for(dir)}`;
  const consider = (dir: string, found?: { name?: string; version?: string }): void => {
    if (found?.name === name && found.version && fits(found.version))
      candidates.push({ dir: tokenOf(dir), version: found.version });
  };
  const searched = new Set(grants.listedAmong(autoPath));
  for (const dir of grants.accessPath) {
    if (searched.has(dir) || searched.has(join(dir, '..'))) yield consider(dir, resolver.manifestAt(tokenOf(dir)));
  }
  for (const { root, published } of grants.packages.all) yield consider(root.dir, published);
  return candidates;
}

/** The entry of the highest version in range. The first choice for a name stands. */
export function findPackage(guest: Guest, name: string, range: string, autoPath: string[]): InSteps {
  return new InSteps(choosePackage(guest, name, range, autoPath));
}

function* choosePackage(guest: Guest, name: string, range: string, autoPath: string[]): Generator<void, string> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- loaded at first use, in a synchronous call too
  const { rcompare, satisfies, validRange } = require('./versions.js') as typeof import('./versions.js');
  if (validRange(range) === null) throw explained('ERR_INVALID_ARG_VALUE', `"${range}" is not a version range`);
  const chosen = guest.required.get(name);
  if (chosen && satisfies(chosen.version, range)) return chosen.path;
  if (chosen)
    throw explained(
      'ERR_VERSION_CONFLICT',
      `version conflict for package "${name}": have ${chosen.version}, need ${range}`,
    );

  const found = yield* findCandidates(guest, name, autoPath, (version) => satisfies(version, range));
  const best = found.length > 0 && found.reduce((a, b) => (rcompare(a.version, b.version) > 0 ? b : a));
  if (!best) throw explained('MODULE_NOT_FOUND', `can't find package ${name}${range === '*' ? '' : ` ${range}`}`);
  const entry = guest.resolver.findEntry(best.dir);
  if (!entry) throw explained('ERR_NO_ENTRY', `package ${name} ${best.version} provides nothing: it has no main file`);
  guest.required.set(name, { version: best.version, path: `/${entry.path}` });
  return `/${entry.path}`;
}
