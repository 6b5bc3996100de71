// `readFile` and `writeFile` of a path open, use and close it in one go. So a reader never sees half of a file, and any
// number of calls at once need only one descriptor. Node's own forms do the rest, and all the checking, on that descriptor.
import { requireNode } from '../../internal/node-library/index.js';
import type { Exports } from '../../internal/node-library/library.js';
import { complete, promised } from './completion.js';
import { closeWhole, openWhole, readAll, using } from './descriptors.js';

interface Options {
  encoding?: BufferEncoding | null;
  flag?: string | number;
  mode?: number | string;
  signal?: AbortSignal;
  flush?: boolean;
  buffer?: unknown;
}
type Operation = (...args: unknown[]) => unknown;

const isOpenFile = (file: unknown): boolean =>
  typeof file === 'number' || typeof (file as Exports | null)?.fd === 'number';
const isIterable = (data: unknown): data is AsyncIterable<unknown> =>
  typeof data === 'object' &&
  data !== null &&
  !ArrayBuffer.isView(data) &&
  (Symbol.iterator in data || Symbol.asyncIterator in data);

export function useWholeFiles(fs: Exports, promises: Exports): void {
  const { getOptions, getValidatedPath, stringToFlags, validateStringAfterArrayBufferView } =
    requireNode('internal/fs/utils');
  const { parseFileMode, validateBoolean, validateFunction } = requireNode('internal/validators');
  const { readFileSync, writeFileSync } = fs;

  function open(path: unknown, { flag, mode, flush }: Options, usualFlag: string): number {
    validateBoolean(flush ?? false, 'options.flush');
    return openWhole(
      getValidatedPath(path),
      stringToFlags(flag || usualFlag, 'options.flag'),
      parseFileMode(mode, 'mode', 0o666),
    );
  }

  function read(path: unknown, options: Options): unknown {
    return using(open(path, options, 'r'), (fd) => {
      if (options.buffer) return readFileSync(fd, options) as unknown;
      const bytes = readAll(fd);
      return options.encoding ? bytes.toString(options.encoding) : bytes;
    });
  }

  function write(path: unknown, data: unknown, options: Options, flag = 'w'): void {
    if (!ArrayBuffer.isView(data)) validateStringAfterArrayBufferView(data, 'data');
    using(open(path, options, flag), (fd) => void writeFileSync(fd, data, { encoding: options.encoding }));
  }

  function checkSignal({ signal }: Options): void {
    if (signal?.aborted) throw new (requireNode('internal/errors').AbortError)(undefined, { cause: signal.reason });
  }

  async function writeEach(
    path: unknown,
    chunks: AsyncIterable<unknown>,
    options: Options,
    flag: string,
  ): Promise<void> {
    checkSignal(options);
    const fd = open(path, options, flag);
    let commit = false;
    try {
      for await (const chunk of chunks) {
        checkSignal(options);
        writeFileSync(fd, chunk, { encoding: options.encoding });
      }
      checkSignal(options);
      commit = true;
    } finally {
      closeWhole(fd, commit);
    }
  }

  /** With a signal the work waits a moment, as the caller may be about to abort it. */
  function abortable(options: Options, work: () => unknown): unknown {
    return options.signal ? promised(() => {}).then(() => (checkSignal(options), work())) : work();
  }

  function replace(holder: Exports, name: string, whole: Operation): void {
    const original = holder[name] as Operation;
    // Waiting for standard input must not stop the guest, so Node's own steps read it.
    const waits = (file: unknown): boolean => name === 'readFile' && file === '/dev/stdin';
    const replacement = (...args: unknown[]): unknown =>
      (isOpenFile(args[0]) || waits(args[0]) ? original : whole)(...args);
    holder[name] = Object.defineProperties(replacement, { name: { value: name }, length: { value: original.length } });
  }

  function withCallback(given: unknown, callback: unknown, work: (options: Options) => unknown): void {
    validateFunction((callback ||= given), 'cb');
    const options = getOptions(given) as Options;
    complete(() => abortable(options, () => work(options)), callback as Operation);
  }

  async function withPromise(given: unknown, work: (options: Options) => unknown): Promise<unknown> {
    const options = getOptions(given) as Options;
    return promised(() => abortable(options, () => work(options)));
  }

  replace(fs, 'readFileSync', (path, options) => read(path, getOptions(options)));
  replace(fs, 'writeFileSync', (path, data, options) => write(path, data, getOptions(options)));
  replace(fs, 'readFile', (path, given, callback) => withCallback(given, callback, (options) => read(path, options)));
  replace(fs, 'writeFile', (path, data, given, callback) =>
    withCallback(given, callback, (options) => write(path, data, options)),
  );
  replace(promises, 'readFile', (path, given) => withPromise(given, (options) => read(path, options)));
  for (const [name, flag] of [
    ['writeFile', 'w'],
    ['appendFile', 'a'],
  ]) {
    replace(promises, name, (path, data, given) =>
      withPromise(given, (options) =>
        isIterable(data) ? writeEach(path, data, options, flag) : write(path, data, options, flag),
      ),
    );
  }
}
