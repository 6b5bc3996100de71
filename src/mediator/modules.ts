import { join } from 'node:path';
import { Refusal } from '../access/refusal.js';
import type { Mode, Resolution } from '../access/resolver.js';
import { now } from '../clock.js';
import type { ResolvedModule } from '../wire/messages.js';
import type { Guest } from './guest.js';
import { readCode, readText } from './source.js';

/** A larger file is left for `readModule`, and one answer holds about this much. */
const INLINE_BYTES = 512 * 1024;
const TIME_SLICE_MS = 4;

/** Answers the first specifier, and as many of the rest as come easily. The guest asks again for the others. */
export function resolve(
  guest: Guest,
  specifiers: string[],
  referrer: string,
  mode: Mode,
  autoPath: string[],
): ResolvedModule[] {
  const answers: ResolvedModule[] = [];
  const start = now();
  let bytes = 0;
  for (const specifier of specifiers) {
    const answer = withSource(guest, guest.resolver.resolve(specifier, { referrer, mode, autoPath }));
    answers.push(answer);
    bytes += answer.source?.length ?? 0;
    if (bytes > INLINE_BYTES || now() - start > TIME_SLICE_MS) break;
  }
  return answers;
}

/** Saves a round trip for each module. */
function withSource(guest: Guest, found: Resolution): ResolvedModule {
  const { path, format } = found;
  if (!('place' in found) || guest.sentModules.has(path) || found.place.stats!.size > INLINE_BYTES / 2)
    return { path, format };
  guest.sentModules.add(path);
  try {
    const source = readText(guest, found.place);
    if (!(source instanceof Promise)) return { path, format, source };
    source.catch(() => {});
  } catch {
    // `require.resolve` needs no text. If it is needed, `readModule` gives the error.
  }
  return { path, format };
}

export function readModule(guest: Guest, path: string): unknown {
  return readText(guest, guest.grants.locateModule(path));
}

export function sourceMap(guest: Guest, path: string): unknown {
  try {
    return readCode(guest, guest.grants.locateModule(path, 'sourceMap'));
  } catch {
    // Packages often ship without the maps that they name.
    return undefined;
  }
}

/** The folders that may hold a package: the granted ones, those of `autoPath`, and their listed subfolders. */
function packageFolders({ grants }: Guest, autoPath: string[]): string[] {
  const searched = new Set(grants.listedAmong(autoPath));
  const listed = grants.accessPath.filter((dir) => searched.has(dir) || searched.has(join(dir, '..')));
  return [...listed, ...grants.packages.all.map(({ root }) => root.dir)].map((dir) => `/${grants.tokens.for(dir)}`);
}

/** The entry of the highest version in range. The first choice for a name stands. */
export async function findPackage(guest: Guest, name: string, range: string, autoPath: string[]): Promise<string> {
  const { rcompare, satisfies, valid, validRange } = await import('./versions.js');
  const fail = (code: string, message: string): Refusal => new Refusal(code, message, message);
  if (validRange(range) === null) throw fail('ERR_INVALID_ARG_VALUE', `"${range}" is not a version range`);
  const chosen = guest.required.get(name);
  if (chosen && satisfies(chosen.version, range)) return chosen.path;
  if (chosen)
    throw fail('ERR_VERSION_CONFLICT', `version conflict for package "${name}": have ${chosen.version}, need ${range}`);

  const candidates = packageFolders(guest, autoPath).flatMap((dir) => {
    const manifest = guest.resolver.manifestAt(dir);
    const version = manifest?.name === name && typeof manifest.version === 'string' && valid(manifest.version);
    return version && satisfies(version, range) ? [{ dir, version }] : [];
  });
  const [best] = candidates.sort((a, b) => rcompare(a.version, b.version));
  if (!best) throw fail('MODULE_NOT_FOUND', `can't find package ${name}${range === '*' ? '' : ` ${range}`}`);
  const entry = guest.resolver.findEntry(best.dir, '.', { referrer: '', autoPath: [], mode: 'require' });
  if (!entry) throw fail('ERR_NO_ENTRY', `package ${name} ${best.version} provides nothing: it has no main file`);
  guest.required.set(name, { version: best.version, path: `/${entry.path}` });
  return `/${entry.path}`;
}
