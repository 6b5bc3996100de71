// The host names files by real paths. These find what the guest is to call them.
import { open } from 'node:fs/promises';
import { constants } from 'node:fs';
import { basename, dirname, isAbsolute, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { MAX_SOURCE_BYTES } from '../../access/paths/open.js';
import { NotText, toUtf8 } from '../../common/text.js';
import { isTokenPath } from '../../wire/token-form.js';
import { Root } from '../../access/paths/walk.js';
import { errorCode } from '../../common/error-fields.js';
import { InterpError } from '../../errors.js';
import type { Guest } from '../../mediator/guest.js';

type View = Pick<Guest, 'cwd' | 'isSafe' | 'grants' | 'resolver' | 'authority' | 'files'>;

function tokenPathOf({ grants }: View, real: string): string | undefined {
  return grants.tokenPathOf(real) ?? grants.tokenPathOf(new Root(real).real);
}

/** The host chooses this file, so no grant applies; but the guest learns only its token path or its last name. */
export async function readHostFile(view: View, path: string): Promise<[source: string, name: string]> {
  const real = resolve(view.cwd, path);
  const invalid = (problem: string): InterpError =>
    new InterpError('ERR_INVALID_SOURCE', `cannot run ${real}: ${problem}`);
  const file = await open(real, constants.O_RDONLY | constants.O_NONBLOCK).catch((error: unknown) => {
    throw new InterpError(
      'ERR_NOT_FOUND',
      `cannot open ${real}: ${errorCode(error) === 'ENOENT' ? 'no such file or directory' : errorCode(error)}`,
      { cause: error },
    );
  });
  try {
    const stats = await file.stat();
    if (!stats.isFile()) throw invalid('it is not a regular file');
    if (stats.size > MAX_SOURCE_BYTES) throw invalid(`it is larger than ${MAX_SOURCE_BYTES} bytes`);
    return [toUtf8(await file.readFile()).toString(), tokenPathOf(view, real) ?? basename(real)];
  } catch (error) {
    throw error instanceof NotText ? invalid(error.message) : error;
  } finally {
    await file.close();
  }
}

export function guestSpecifier(view: View, specifier: string): string {
  const isReal =
    !isTokenPath(specifier) &&
    (specifier.startsWith('file:') || isAbsolute(specifier) || /^\.\.?([\\/]|$)/.test(specifier));
  const real = isReal
    ? resolve(view.cwd, specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier)
    : undefined;
  const forGuest = real ? tokenPathOf(view, real) : specifier;
  if (!view.isSafe) return trustedSpecifier(view, forGuest) ?? (real ? pathToFileURL(real).href : specifier);
  if (forGuest) return forGuest;
  if (view.grants.project)
    throw new InterpError(
      'ERR_NOT_FOUND',
      view.files.refusals.because('it is outside the project', real!, 'read', dirname(real!)).detail!,
    );
  throw new InterpError(
    'ERR_NOT_FOUND',
    `${real} is not granted; add its folder to the accessPath option, or its package to the packages option`,
  );
}

/** A trusted guest uses Node's loader, which knows neither tokens nor the folders in `packages`. */
function trustedSpecifier({ resolver, grants }: View, specifier: string | undefined): string | undefined {
  try {
    const found = resolver.resolve(specifier ?? '', {
      referrer: '',
      mode: 'import',
      autoPath: grants.accessPath.map((dir) => grants.tokens.for(dir)),
    });
    return 'place' in found ? pathToFileURL(found.place.real).href : undefined;
  } catch {
    return undefined;
  }
}

/** For `withPolicy`, whose folders may be given by real path or by token. */
export function realFolder({ grants, cwd }: View, path: string): string {
  return grants.tokens.toReal(path) ?? resolve(cwd, path);
}

export function findToken(view: View, dir: string): string {
  const { grants, authority } = view;
  const asked = new Root(resolve(view.cwd, dir));
  const roots = [
    ...grants.accessPath.map((listed) => grants.listed(listed)!),
    ...[...authority.base.fs, ...grants.packages.all].map(({ root }) => root),
  ];
  const found = roots.find((root) => root.dir === asked.dir) ?? roots.find((root) => root.real === asked.real);
  if (!found) throw new InterpError('ERR_NOT_FOUND', `${dir} not found in access path`);
  return grants.tokens.for(found.dir);
}
