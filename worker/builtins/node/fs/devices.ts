// The standard streams and /dev/null, which are no files of the host's.
import { ask, askAsync } from '../../../runtime/api.js';
import { printerTo } from '../../printer.js';
import { fsError } from './requests.js';

const NULL_FD = 2 ** 31 - 1;
const printers = [undefined, printerTo('stdout'), printerTo('stderr')];

export const DEVICES = new Map([
  ['/dev/stdin', 0],
  ['/dev/stdout', 1],
  ['/dev/stderr', 2],
  ['/dev/null', NULL_FD],
]);

export const isDevice = (fd: number): boolean => fd <= 2 || fd === NULL_FD;

const filling =
  (bytes: Uint8Array) =>
  (chunk: Uint8Array | null): number =>
    chunk ? (bytes.set(chunk), chunk.length) : 0;

export function readDevice(fd: number, bytes: Uint8Array): number {
  if (printers[fd]) throw fsError('EBADF', 'read');
  return fd === 0 && bytes.length > 0 ? filling(bytes)(ask('stdinRead', bytes.length)) : 0;
}

/** The guest's other work goes on while it waits. */
export function readInputLater(bytes: Uint8Array): Promise<number> {
  return askAsync<Uint8Array | null>('stdinRead', bytes.length).then(filling(bytes));
}

export function writeDevice(fd: number, bytes: Uint8Array): number {
  if (fd === 0) throw fsError('EBADF', 'write');
  printers[fd]?.(bytes);
  return bytes.length;
}
