// Uses the common built-ins as packages do, in a child with no guest, so that their code caches hold what will run.
import type { CacheGroup } from '../../../src/wire/code-caches.js';
import { loadBuiltin, loadNodeModule } from '../../runtime/api.js';

interface Modules {
  events: typeof import('node:events');
  path: typeof import('node:path');
  stream: typeof import('node:stream');
  url: typeof import('node:url');
  util: typeof import('node:util');
}

const use = <Name extends keyof Modules>(name: Name): Modules[Name] => loadNodeModule(name);
/** Reads every export, as `import` does. Some are getters that load more. */
const importAll = (names: string): void =>
  names.split(' ').forEach((name) => Object.values(loadNodeModule<object>(name)));

const STEPS: Record<CacheGroup, () => void> = {
  base() {
    importAll('path url util buffer events os module');
    loadNodeModule('process');
    ['internal/missing-exports', 'node/util/inspect', 'web/from-library'].forEach(loadBuiltin);
    const [path, url, util] = [use('path'), use('url'), use('util')];
    const file = url.fileURLToPath(new URL('b.js', url.pathToFileURL(path.resolve('/a', 'index.js'))));
    const parts = [path.relative(path.dirname(file), path.join('/c', path.basename(file))), path.extname(file)];
    Buffer.concat([Buffer.from(util.format('%s', file, { parts })), Buffer.alloc(1)]).toString();
    util.promisify(util.deprecate(() => {}, ''));
    new (use('events').EventEmitter)().once('name', () => {}).emit('name');
  },
  files: () => void loadNodeModule('fs'),
  streams() {
    importAll('stream fs string_decoder tty');
    new (use('stream').PassThrough)().on('data', () => {}).end('text');
  },
  checks: () => importAll('assert v8 perf_hooks'),
  crypto: () => void loadNodeModule('crypto'),
  http: () => ['net', 'http', 'zlib'].forEach(loadNodeModule),
};

export const warmUp = (group: CacheGroup): void => STEPS[group]();
