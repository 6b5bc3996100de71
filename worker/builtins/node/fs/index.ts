// Every operation is a synchronous request to the supervisor. The callback and promise forms only deliver its result
// later.
import { Buffer } from 'node:buffer';
import { later, withCallback } from '../../callback-style.js';
import { constants, Dirent, optionsOf, Stats, type PathLike } from './basics.js';
import * as descriptors from './descriptors.js';
import * as names from './path-operations.js';
import { makeStreamClasses } from './streams.js';
import { unwatchFile, watchFile } from './watch.js';
import { lazily } from '../../lazy-function.js';
import { bytesOf } from '../../bytes.js';

type Sync = (...args: unknown[]) => unknown;

const operations: Record<string, Sync> = {
  ...(names.REFUSED as Record<string, Sync>),
  fdatasync: descriptors.fsyncSync as Sync,
};
for (const [name, value] of Object.entries({ ...descriptors, ...names })) {
  if (name.endsWith('Sync')) operations[name.slice(0, -4)] = value as Sync;
}

let classes: ReturnType<typeof makeStreamClasses> | undefined;
const streamClasses = (): ReturnType<typeof makeStreamClasses> => (classes ??= makeStreamClasses());
const createReadStream = (path: PathLike, options?: object) => new (streamClasses().ReadStream)(path, options);
const createWriteStream = (path: PathLike, options?: object) => new (streamClasses().WriteStream)(path, options);

/** `read` may be given a buffer, options that hold one, or nothing. */
function read(fd: number, ...args: unknown[]): { bytesRead: number; buffer: ArrayBufferView } {
  if (!ArrayBuffer.isView(args[0]))
    return read(fd, (args[0] as { buffer?: unknown } | undefined)?.buffer ?? Buffer.alloc(16384), args[0]);
  return { bytesRead: descriptors.readSync(fd, args[0], ...args.slice(1)), buffer: args[0] };
}

function write(fd: number, buffer: string, ...rest: unknown[]): { bytesWritten: number; buffer: unknown } {
  return { bytesWritten: descriptors.writeSync(fd, buffer, ...rest), buffer };
}

class FileHandle {
  fd: number;

  static {
    const byFd: Record<string, Sync> = {
      read: read as Sync,
      write: write as Sync,
      stat: operations.fstat,
      truncate: operations.ftruncate,
      sync: operations.fsync,
      datasync: operations.fsync,
    };
    for (const name of ['readFile', 'writeFile', 'appendFile']) byFd[name] = operations[name];
    for (const [name, operation] of Object.entries(byFd)) {
      const value = async function (this: FileHandle, ...args: unknown[]): Promise<unknown> {
        return operation(this.fd, ...args);
      };
      Object.defineProperty(this.prototype, name, { value, writable: true, configurable: true });
    }
  }

  constructor(fd: number) {
    this.fd = fd;
  }

  createReadStream(options?: object): unknown {
    return createReadStream('', { ...options, fd: this }).once('close', () => (this.fd = -1));
  }

  createWriteStream(options?: object): unknown {
    return createWriteStream('', { ...options, fd: this }).once('close', () => (this.fd = -1));
  }

  async close(): Promise<void> {
    if (this.fd >= 0) descriptors.closeSync(this.fd);
    this.fd = -1;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

const fs: Record<string, unknown> = { constants, Stats, Dirent, createReadStream, createWriteStream };
const promises: Record<string, unknown> = { constants };
const unwrap = (target: unknown): unknown => (target instanceof FileHandle ? target.fd : target);
for (const [name, operation] of Object.entries(operations)) {
  fs[`${name}Sync`] = operation;
  fs[name] = withCallback(operation);
  if (!/^(f|close|read$|writev?$|exists)/.test(name))
    promises[name] = async (target: unknown, ...rest: unknown[]) => operation(unwrap(target), ...rest);
}

const promisedAs = (callbackForm: object, sync: Sync): object =>
  Object.assign(callbackForm, {
    [Symbol.for('nodejs.util.promisify.custom')]: async (...args: unknown[]) => sync(...args),
  });

Object.assign(fs, {
  ...Object.fromEntries((['F_OK', 'R_OK', 'W_OK', 'X_OK'] as const).map((name) => [name, constants[name]])),
  read: promisedAs(
    withCallback(read, (result) => Object.values(result as object)),
    read as Sync,
  ),
  write: promisedAs(
    withCallback(write, (result) => Object.values(result as object)),
    write as Sync,
  ),
  close: (fd: number, callback: unknown = () => {}) => withCallback(descriptors.closeSync)(fd, callback),
  exists: promisedAs(
    (path: PathLike, callback: (exists: boolean) => void) => later(callback.bind(undefined, names.existsSync(path))),
    operations.exists,
  ),
  promises,
  watchFile,
  unwatchFile,
});
for (const name of ['realpath', 'realpathSync']) Object.assign(fs[name] as object, { native: fs[name] });
for (const name of ['ReadStream', 'WriteStream'] as const) fs[name] = lazily(() => streamClasses()[name]);

Object.assign(promises, {
  open: async (...args: Parameters<typeof descriptors.openSync>) => new FileHandle(descriptors.openSync(...args)),
  async writeFile(target: unknown, data: unknown, options?: object | string): Promise<void> {
    if (typeof data !== 'object' || data === null || ArrayBuffer.isView(data))
      return void operations.writeFile(unwrap(target), data, options);
    const parts: Uint8Array[] = [];
    for await (const part of data as AsyncIterable<unknown>) parts.push(bytesOf(part, optionsOf(options).encoding));
    operations.writeFile(unwrap(target), Buffer.concat(parts), options);
  },
});

export default fs;
