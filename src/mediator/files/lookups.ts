// Several `stat` and `realpath` calls in one request.
import { withStillDisk } from '../../access/paths/walk.js';
import { Refusal } from '../../access/refusal.js';
import { now } from '../../common/clock.js';
import type { Lookup } from '../../wire/requests.js';
import type { Guest } from '../guest.js';
import { fsRealpath, fsStat } from './names.js';

const SLICE_MS = 4;

/** Answers as many as fit in a slice of time. Null is a missing file. For undefined the guest must ask singly. */
export function fsLookUp(guest: Guest, lookups: Lookup[]): unknown[] {
  const [answers, start]: [unknown[], number] = [[], now()];
  withStillDisk(() => lookups.some((lookup) => (answers.push(lookUp(guest, lookup)), now() - start > SLICE_MS)));
  return answers;
}

function lookUp(guest: Guest, [kind, path]: Lookup): unknown {
  try {
    return kind === 'realpath' ? fsRealpath(guest, path) : fsStat(guest, path, kind === 'stat');
  } catch (error) {
    // Any other failure may be for the log, or for the user to hear of.
    return error instanceof Refusal && error.code === 'ENOENT' && !error.detail && !error.notice ? null : undefined;
  }
}
