import type { CodePlace } from '../../access/grants.js';
import { readChecked } from '../../access/paths/open.js';
import { denied, Refusal } from '../../access/refusal.js';
import { NotText, toUtf8 } from '../../common/text.js';
import { trapMessage } from '../../wire/mask.js';
import { Blocking, type Guest } from '../guest.js';
import { descendant } from '../interps/descendants.js';
import { staticPackage } from './statics.js';

/** Continues at once when there is nothing to wait for, which is the usual case and the fast one. */
function andThen<T, U>(value: T | Promise<T>, next: (value: T) => U): U | Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Code is read like any other file as far as taint goes. */
export function readCode(guest: Guest, place: CodePlace): Buffer | Promise<Buffer> {
  if (place.stats) guest.files.noteRead(place);
  return readChecked(place);
}

/** Not as a Buffer, which the guest would have to load a package for. */
export function readText(guest: Guest, place: CodePlace): Uint8Array | Promise<Uint8Array> {
  return andThen(readCode(guest, place), (bytes) => {
    try {
      const { buffer, byteOffset, length } = toUtf8(bytes, !!place.owner);
      return new Uint8Array(buffer, byteOffset, length);
    } catch (error) {
      if (!(error instanceof NotText)) throw error;
      throw new Refusal(
        'ERR_INVALID_SOURCE',
        `cannot read ${place.path}: ${error.message}`,
        `"${place.real}": ${error.message}`,
      );
    }
  });
}

export function source(guest: Guest, path: string): unknown {
  const place = guest.grants.locateListed(path, 'source');
  return andThen(readText(guest, place), (text) => ({ path: place.path, source: text }));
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
  if (path && guest.mask.includes('wasm')) throw new Refusal('ERR_TRAPPED', trapMessage('wasm'), trapMessage('wasm'));
  const staticName = guest.resolver.staticName(name) ?? guest.resolver.staticName(`node:${name}`) ?? name;
  const library = path ? readCode(guest, guest.grants.locateListed(path, 'load')) : staticPackage(guest, staticName);
  const loadedAs = path ? name : staticName;
  if (into.length === 0) return andThen(library, (found) => ({ name: loadedAs, library: found }));
  return new Blocking(async () => {
    const found = await library;
    await descendant(guest, into).run('load', [loadedAs, found]);
  });
}

/** Never answered, so that no guest code runs after `exit`. */
export function exit(guest: Guest, code: number): Blocking {
  return new Blocking(() => {
    guest.exit(code);
    return new Promise(() => {});
  });
}
