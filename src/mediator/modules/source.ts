import type { CodePlace } from '../../access/grants.js';
import { readChecked } from '../../access/paths/open.js';
import { denied, explained, Refusal } from '../../access/refusal.js';
import { NotText, toUtf8 } from '../../common/text.js';
import { trapMessage } from '../../wire/mask.js';
import type { StaticPackage } from '../../wire/requests.js';
import { Blocking, InSteps, type Guest } from '../guest.js';
import { isHandlingSyncCall, needsEventLoop } from '../host-thread.js';
import { descendant } from '../interps/descendants.js';
import { staticPackage } from './statics.js';

/** Code is read like any other file as far as taint goes. */
export function readCode(guest: Guest, place: CodePlace): Generator<void, Buffer> {
  if (place.stats) guest.files.noteRead(place);
  return readChecked(place);
}

/** Not as a Buffer, which the guest would have to load a package for. */
export function* readText(guest: Guest, place: CodePlace): Generator<void, Uint8Array> {
  const bytes = yield* readCode(guest, place);
  try {
    const { buffer, byteOffset, length } = toUtf8(bytes, !!(place.owner ?? guest.grants.project));
    return new Uint8Array(buffer, byteOffset, length);
  } catch (error) {
    if (!(error instanceof NotText)) throw error;
    throw new Refusal(
      'ERR_INVALID_SOURCE',
      `cannot read ${place.path}: ${error.message}`,
      `"${place.real}": ${error.message}`,
    );
  }
}

function* andThen<T>(steps: Generator<void, T>, next: (value: T) => unknown): Generator<void, unknown> {
  return next(yield* steps);
}

export function source(guest: Guest, path: string): InSteps {
  const place = guest.grants.locateListed(path, 'source');
  return new InSteps(andThen(readText(guest, place), (text) => ({ path: place.path, source: text })));
}

/** The text comes from the guest, so the log quotes it. */
export function reportFailure(guest: Guest, path: string, message: string): void {
  guest.log('error', `script error in ${JSON.stringify(path.slice(0, 200))}: ${JSON.stringify(message.slice(0, 200))}`);
}

/** With no path, `name` is a static package; with one, the prefix of the entry point. */
export function load(guest: Guest, path: string, name: string, into: string[]): unknown {
  if (into.length > 0 && !guest.base.nested) {
    throw denied(
      `loading "${path || name}" into "${into.join(' ')}": nested loading is off; set the nested option`,
      'nested load',
    );
  }
  if (path && guest.mask.includes('wasm')) throw explained('ERR_TRAPPED', trapMessage('wasm'));
  const staticName = guest.resolver.staticName(name) ?? guest.resolver.staticName(`node:${name}`) ?? name;
  if (into.length > 0 && isHandlingSyncCall()) throw needsEventLoop('a child interpreter');
  const loadedAs = path ? name : staticName;
  const hand = (library: Buffer | StaticPackage): unknown =>
    into.length === 0
      ? { name: loadedAs, library }
      : new Blocking(async () => void (await descendant(guest, into).run('load', [loadedAs, library])));
  if (!path) return hand(staticPackage(guest, staticName));
  return new InSteps(andThen(readCode(guest, guest.grants.locateListed(path, 'load')), hand));
}

/** Never answered, so that no guest code runs after `exit`. */
export function exit(guest: Guest, code: number): Blocking {
  return new Blocking(() => {
    guest.exit(code);
    return new Promise(() => {});
  });
}
