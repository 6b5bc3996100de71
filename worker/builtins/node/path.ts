import { expectType, isTokenPath, settings } from '../../runtime/api.js';
import { pure } from '../native-calls.js';

/** A path that starts with a token is absolute even without a leading slash, so it gets one. */
const rooted = (path: string): string =>
  isTokenPath(expectType(path, 'string', 'path')) && path[0] !== '/' ? `/${path}` : path;

function flavour(name: 'posix' | 'win32', sep: string, delimiter: string): Record<string, unknown> {
  const call = (method: string, ...args: unknown[]): string => pure(`path/${name}`, method, ...args);
  const unary = (method: string) => (path: string) => call(method, expectType(path, 'string', 'path'));
  const resolve = (...paths: string[]): string => call('resolve', settings.cwd, ...paths.map(rooted));
  return {
    ...Object.fromEntries(
      ['normalize', 'dirname', 'extname', 'parse', 'isAbsolute', 'toNamespacedPath'].map((method) => [
        method,
        unary(method),
      ]),
    ),
    resolve,
    join: (...paths: string[]) => call('join', ...paths.map((path) => expectType(path, 'string', 'path'))),
    relative: (from: string, to: string) => call('relative', resolve(from), resolve(to)),
    basename: (path: string, suffix?: string) => call('basename', expectType(path, 'string', 'path'), suffix),
    format: (parts: object) => call('format', parts),
    sep,
    delimiter,
  };
}

const posix = flavour('posix', '/', ':');
const win32 = flavour('win32', '\\', ';');
Object.assign(win32, { posix, win32 });
export default Object.assign(posix, { posix, win32 });
