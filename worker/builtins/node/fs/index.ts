// Node's own `fs`, over a binding that asks the supervisor.
import { builtinClass } from '../../../runtime/api.js';
import { extendLibrary, requireNode, runNodeModule } from '../../internal/node-library/index.js';
import type { Exports } from '../../internal/node-library/library.js';
import { fsBinding } from './binding.js';
import { dirBinding } from './folders.js';
import { FSEvent } from './watch.js';
import { useWholeFiles } from './whole-files.js';

extendLibrary({ bindings: { fs: () => fsBinding, fs_dir: () => dirBinding, fs_event_wrap: () => ({ FSEvent }) } });

const fs = runNodeModule('fs');
const { exports: promises, FileHandle } = requireNode('internal/fs/promises');
useWholeFiles(fs, promises);

// Node's plain forms look at each folder from the root down, and a guest may not see those above a rule's.
for (const name of ['realpath', 'realpathSync']) {
  const { native } = fs[name] as Exports;
  const resolve = requireNode('path').resolve as (path: string) => string;
  const realpath = (path: unknown, ...rest: unknown[]): unknown => native(path === '' ? resolve(path) : path, ...rest);
  fs[name] = Object.assign(realpath, { native });
}

fs.openAsBlob = async (path: string, options?: { type?: string }): Promise<Blob> =>
  new (builtinClass('', 'Blob') as typeof Blob)([fs.readFileSync(path)], { type: options?.type });

// Before Node 22 any other type of stream reads from libuv directly.
const { readableWebStream } = FileHandle.prototype;
FileHandle.prototype.readableWebStream = function (this: object, options?: object): unknown {
  return readableWebStream.call(this, { type: 'bytes', ...options });
};

export default fs;
