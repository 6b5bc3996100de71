import { codedError, native } from '../../../runtime/api.js';
import { isDetached, kindOf } from '../../cloning.js';
import { Copier, copyBuffer } from './copier.js';
import { dataCloneError, isTransferable, library, movePlatformObject } from './platform-objects.js';

export { copyPlatformObject, dataCloneError, MOVE } from './platform-objects.js';

/** Node marks with it what must stay, such as the pool that small Buffers share. */
const untransferable = (): symbol =>
  library().internalBinding('util').privateSymbols.untransferable_object_private_symbol as symbol;

export function markAsUntransferable(value: unknown): void {
  if (Object(value) === value) (value as Record<symbol, boolean>)[untransferable()] = true;
}

export function transferList(given: unknown, name: string): object[] {
  if (given === undefined) return [];
  if (Object(given) !== given || !(Symbol.iterator in (given as object)))
    throw codedError('ERR_INVALID_ARG_TYPE', `Optional ${name} argument must be an iterable`, TypeError);
  return [...(given as Iterable<object>)];
}

function checkTransfer(item: object, index: number, all: object[]): void {
  const isBuffer = Object(item) === item && kindOf(item) === 'arrayBuffer';
  if (!isBuffer && !(Object(item) === item && isTransferable(item)))
    throw codedError('ERR_INVALID_TRANSFER_OBJECT', 'Found invalid object in transferList', TypeError);
  if (all.indexOf(item) < index)
    throw dataCloneError(`Transfer list contains duplicate ${isBuffer ? 'ArrayBuffer' : item.constructor.name}`);
  if (isBuffer && isDetached(item as ArrayBuffer))
    throw dataCloneError('An ArrayBuffer is detached and could not be cloned');
}

export function checkedTransfer(listed: object[]): { buffers: ArrayBuffer[]; objects: object[] } {
  const transfer = listed.filter((item) => !(item as Record<symbol, unknown> | null)?.[untransferable()]);
  transfer.forEach(checkTransfer);
  const buffers = transfer.filter((item) => kindOf(item) === 'arrayBuffer') as ArrayBuffer[];
  return { buffers, objects: transfer.filter((item) => !buffers.includes(item as ArrayBuffer)) };
}

export function detachAll(buffers: ArrayBuffer[]): void {
  for (const buffer of buffers) native('detach', new Uint8Array(buffer));
}

/** Gives the copy, and what became of the objects that were transferred, buffers aside. */
export function cloneWithTransfer(value: unknown, listed: object[]): { copy: unknown; moved: object[] } {
  const { buffers, objects } = checkedTransfer(listed);
  if (objects.length > 0) {
    // A trial, so that nothing is moved if the value cannot be copied.
    const trial = new Copier();
    for (const item of objects) trial.copies.set(item, item);
    trial.copy(value);
  }
  const copier = new Copier();
  const moved = objects.map(movePlatformObject);
  objects.forEach((item, index) => copier.copies.set(item, moved[index]));
  for (const buffer of buffers) copier.copies.set(buffer, copyBuffer(buffer));
  const copy = copier.copy(value);
  detachAll(buffers);
  return { copy, moved };
}

export function structuredClone(...args: [value?: unknown, options?: { transfer?: unknown } | null]): unknown {
  const [value, options] = args;
  if (args.length === 0) throw codedError('ERR_MISSING_ARGS', 'The "value" argument must be specified', TypeError);
  if (options != null && Object(options) !== options)
    throw codedError(
      'ERR_INVALID_ARG_TYPE',
      'The options argument must be either null, undefined or an object',
      TypeError,
    );
  return cloneWithTransfer(value, transferList(options?.transfer, 'options.transfer')).copy;
}
