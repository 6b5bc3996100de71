// A guest's symlink stays inside its rule's folder for whoever follows it, the host's other tools included.
import { opendirSync, readlinkSync, symlinkSync } from 'node:fs';
import { dirname, isAbsolute, join, normalize, resolve, sep } from 'node:path';
import { isPlainName } from '../../access/paths/file-names.js';
import type { Located } from '../../access/policy/file-rules.js';
import { denied, missing, Refusal } from '../../access/refusal.js';
import { segmentsWithin } from '../../common/path-segments.js';
import type { Guest } from '../guest.js';
import { atPlace, inFolder } from './pinned.js';

/** A folder is searched in one piece, so that nobody can add a link meanwhile. This much takes about 50 ms. */
const MAX_SEARCH_COST = 60_000;
const COST_OF_A_CALL = 30;

/** How many folders a relative target climbs before it descends. */
const climbOf = (text: string): number =>
  normalize(text)
    .split(sep)
    .filter((step) => step === '..').length;

/** How many folders a link at this place may climb, and stay in the folder of each of the rules. */
function headroom({ real, segments }: Located, rules: Located['rules']): number {
  const depths = rules.map(({ root }) => segmentsWithin(root.real, real)?.length ?? 0);
  return Math.min(...(depths.length > 0 ? depths : [segments.length])) - 1;
}

/** After a name, `..` would climb from wherever that name leads, which may change. */
function isStraight(text: string): boolean {
  const steps = text.split('/').filter((step) => step !== '' && step !== '.');
  return (
    steps.slice(steps.findLastIndex((step) => step === '..') + 1).every((step) => isPlainName(step)) &&
    steps.every((step, index) => step !== '..' || index === 0 || steps[index - 1] === '..')
  );
}

/** A place for a new name that is not a folder. */
export function vacantPlace({ files }: Guest, path: string): Located {
  const place = files.locate(path, 'write', false);
  if (place.stats) throw new Refusal('EEXIST', 'file already exists');
  if (files.holdsRoot(place)) throw denied(`"${place.real}": is or holds a granted folder, which cannot be a link`);
  return place;
}

export function fsSymlink(guest: Guest, target: string, path: string): void {
  if (target === '') throw missing();
  const link = vacantPlace(guest, path);
  const refuse = (why: string): Refusal => denied(`symlink "${link.real}": ${why}`, why);
  const rules = guest.files.around(link.real);
  if (rules.some(({ symlinks = 'inside' }) => symlinks !== 'inside')) throw refuse('its rule allows no symlinks');
  const byToken = guest.grants.tokens.toReal(target);
  if (!byToken && !isStraight(target)) throw refuse('".." may stand only at the start of the target');
  const staysInside = byToken
    ? rules.every(({ root }) => root.segmentsOf(byToken))
    : !target.startsWith('/') && climbOf(target) <= headroom(link, rules);
  const real = staysInside && guest.files.linkTarget(link, byToken ?? resolve(dirname(link.real), target));
  if (!real) throw refuse('the target is outside the granted folder');
  const text = byToken ? real : target;
  guest.files.charge(link, Buffer.byteLength(target), 1);
  atPlace(link.real, (pinned) => symlinkSync(text, pinned));
}

/** A link's own text is given only if it is relative and stays inside. Any other is given as a token path. */
export function fsReadlink({ files }: Guest, path: string): string {
  const link = files.locate(path, 'read', false);
  if (!link.stats) throw missing();
  if (!link.stats.isSymbolicLink()) throw new Refusal('EINVAL', 'invalid argument');
  const text = atPlace(link.real, (pinned) => readlinkSync(pinned));
  const isOwnText = !isAbsolute(text) && isStraight(text) && climbOf(text) <= headroom(link, link.rules);
  const real = link.rules.length > 0 && files.linkTarget(link, resolve(dirname(link.real), text));
  if (real && isOwnText) return text;
  const steps = real ? segmentsWithin(link.rules[0].root.real, real) : undefined;
  if (steps && isAbsolute(text)) return files.tokenPath(link.rules[0], steps);
  const target = files.locate(path, 'see');
  return isOwnText && link.rules.length === 0 ? text : target.path;
}

/** A relative link that moves up may come to point outside, and so may one in a folder that moves up. */
export function requireLinksStayInside({ files }: Guest, from: Located, to: Located): void {
  if (to.real.split(sep).length >= from.real.split(sep).length) return;
  const roomAtTop = headroom(to, files.around(to.real));
  let left = MAX_SEARCH_COST;
  const spend = (cost: number): void => {
    if ((left -= cost) >= 0) return;
    const detail = `rename "${from.real}": too large to search for symlinks before it moves up; copy it instead`;
    throw new Refusal('EXDEV', 'cross-device link not permitted', detail);
  };
  const check = (real: string, room: number): void => {
    const text = readlinkSync(real);
    spend(COST_OF_A_CALL + (real.length + text.length) / 8);
    if (isAbsolute(text) || climbOf(text) <= room) return;
    throw denied(`rename "${from.real}": the symlink "${real}" would point outside`, 'a symlink would point outside');
  };
  if (from.stats!.isSymbolicLink()) check(from.real, roomAtTop);
  const folders: [string, number][] = from.stats!.isDirectory() ? [[from.real, roomAtTop + 1]] : [];
  for (const [real, room] of folders) {
    spend(COST_OF_A_CALL + real.length / 4);
    const dir = inFolder(real, (pinned) => opendirSync(pinned, { bufferSize: 256 }));
    try {
      for (let entry; (entry = dir.readSync()); spend(1)) {
        if (entry.isSymbolicLink()) check(join(real, entry.name), room);
        else if (entry.isDirectory()) folders.push([join(real, entry.name), room + 1]);
      }
    } finally {
      dir.closeSync();
    }
  }
}
