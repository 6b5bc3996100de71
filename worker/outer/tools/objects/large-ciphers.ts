// A cipher's output is as large as its input, and making it twice, once in each realm, costs more than the cipher does.
// So the guest is given the memory of a large output. Where Node cannot do that, a large input is fed in pieces, whose
// output is copied while it is still in the CPU's cache.
import type { MessagePort } from 'node:worker_threads';
import type { Method, Services } from './table.js';

/** A multiple of every block size. */
const PIECE = 128 * 1024;
/** Other modes, such as XTS, CCM and key wrapping, take a message in one call. */
const DIVISIBLE = /^(aes-?\d+(-(cbc|cfb|ctr|ecb|gcm|ofb))?|chacha20(-poly1305)?)$/i;

const divisible = new WeakSet<object>();
let closedPort: MessagePort | undefined;

export function adaptCipher(name: string, real: Method, services: Services): Method | undefined {
  const isUpdate = /^(C|Dec)ipheriv\.update$/.test(name);
  if (services.moveResult) return isUpdate ? moving(real, services.moveResult) : undefined;
  if (/^(create(C|Dec)ipheriv|(C|Dec)ipheriv\.constructor)$/.test(name)) return remembering(real);
  return isUpdate ? inPieces(real, services) : undefined;
}

function moving(update: Method, move: (bytes: Buffer) => Buffer): Method {
  return function (...args) {
    const output = update.apply(this, args) as Buffer | string;
    return typeof output !== 'string' && output.length >= PIECE ? move(output) : output;
  };
}

function remembering(create: Method): Method {
  return (...args) => {
    const cipher = create(...args) as object;
    if (DIVISIBLE.test(args[0] as string)) divisible.add(cipher);
    return cipher;
  };
}

function inPieces(update: Method, services: Services): Method {
  return function (...args) {
    const [data, , outputEncoding] = args;
    const isLarge = data instanceof Uint8Array && data.length >= 4 * PIECE;
    if (!isLarge || outputEncoding || !divisible.has(this as object)) return update.apply(this, args);
    // The first piece takes the remainder. Each later one then gives as many bytes as it takes.
    const start = PIECE + (data.length % PIECE);
    const first = update.call(this, data.subarray(0, start)) as Uint8Array;
    const output = services.allocateResult(first.length + data.length - start);
    output.set(first);
    for (let offset = start; offset < data.length; offset += PIECE) {
      const piece = update.call(this, data.subarray(offset, offset + PIECE)) as Uint8Array<ArrayBuffer>;
      output.set(piece, first.length + offset - start);
      free(piece.buffer, services);
    }
    return output;
  };
}

/** Frees memory at once, so that the next piece reuses it. Node 20 has no `ArrayBuffer.prototype.transfer`. */
function free(buffer: ArrayBuffer, { builtin }: Services): void {
  if (!closedPort) {
    closedPort = new (builtin<{ MessageChannel: typeof MessageChannel }>('worker_threads').MessageChannel)().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, [buffer]);
}
