// An import's specifier and a package's targets are URLs. These convert between those and token paths.
import { Refusal } from '../refusal.js';

export function toUrl(path: string): URL {
  return new URL(`file://${path.replace(/[%?#\\\t\n\r ]/g, encodeURIComponent)}`);
}

/** Resolves a relative URL against a folder. */
export function urlIn(dir: string, relative: string): URL {
  try {
    return new URL(relative, toUrl(dir.endsWith('/') ? dir : `${dir}/`));
  } catch {
    throw invalidSpecifier(relative, 'is not a valid URL');
  }
}

export function toPath({ host, pathname }: URL): string {
  if (host) throw new Refusal('ERR_INVALID_FILE_URL_HOST', 'File URL host must be "localhost" or empty');
  if (/%2f|%5c/i.test(pathname)) throw invalidSpecifier(pathname, 'must not include encoded "/" or "\\" characters');
  try {
    // Some packages write `file:///` before an absolute path.
    return decodeURIComponent(pathname).replace(/^\/+/, '/');
  } catch {
    throw invalidSpecifier(pathname, 'has a "%" that is not an escape');
  }
}

export function invalidSpecifier(specifier: string, problem: string): Refusal {
  return new Refusal('ERR_INVALID_MODULE_SPECIFIER', `Invalid module "${specifier}": it ${problem}`);
}
