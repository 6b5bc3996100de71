import { constants, createContext, type Context } from 'node:vm';
import type { Internals } from './internals.js';

/** The guest's `ArrayBuffer.prototype.transfer`. What it gives is of the guest's realm, whatever it takes. */
export type Transfer = (this: ArrayBuffer) => ArrayBuffer;

const TRANSFER_FLAG = 'harmony-rab-gsab-transfer';
const BEHIND_FLAG = ['transfer', 'transferToFixedLength', 'detached'];

/** Makes the guest's realm. Node 20 has `transfer` only behind a flag, so there it is kept for the outer realm alone. */
export function createGuestContext({ binding }: Internals): { context: Context; transfer: Transfer } {
  const needsFlag = !('transfer' in ArrayBuffer.prototype);
  if (needsFlag) binding('v8').setFlagsFromString(`--${TRANSFER_FLAG}`);
  const context = createContext(constants.DONT_CONTEXTIFY);
  const { prototype } = context.ArrayBuffer as { prototype: { transfer: Transfer } };
  const { transfer } = prototype;
  if (needsFlag) {
    binding('v8').setFlagsFromString(`--no-${TRANSFER_FLAG}`);
    for (const name of BEHIND_FLAG) Reflect.deleteProperty(prototype, name);
  }
  return { context, transfer };
}
