// A message for another thread is bytes in V8's format. What cannot leave this process is refused aloud.
import { brandOf, codedError, unsupported } from '../../../runtime/api.js';
import type { kindOf } from '../../cloning.js';
import { Deserializer } from '../../node/v8/deserializer.js';
import { IS_HOST_OBJECT, Serializer } from '../../node/v8/serializer.js';
import { copyPlatformObject, dataCloneError } from '../../web/structured-clone/index.js';

const SEPARATE = 'each thread is a process of its own';
const MAX_BUFFERS = 1024;

export function cannotCross(value: object): Error {
  const name = value instanceof WebAssembly.Module ? 'WebAssembly.Module' : value.constructor.name;
  return unsupported(`sending a ${name} to another thread`, `${SEPARATE}, so send its data instead`);
}

/** Only what `Atomics` alone synchronises can be kept in step. */
function requireShareable(buffer: SharedArrayBuffer): void {
  if (buffer.growable)
    throw unsupported('sharing a growable SharedArrayBuffer with another thread', 'give it a fixed length');
  // V8 freezes the buffer of a shared memory, and nothing else tells it apart.
  if (Object.isFrozen(buffer))
    throw unsupported(
      'sharing a WebAssembly.Memory, or a frozen SharedArrayBuffer, with another thread',
      `${SEPARATE}, and WebAssembly's atomic instructions cannot be passed on`,
    );
}

class Packer extends Serializer {
  /** Each by its number in the message. */
  readonly buffers: SharedArrayBuffer[] = [];
  readonly #ports: object[];

  constructor(ports: object[]) {
    super();
    this.#ports = ports;
    this._getDataCloneError = dataCloneError;
  }

  override [IS_HOST_OBJECT](value: object, kind: ReturnType<typeof kindOf>): boolean {
    if (this.#ports.includes(value)) return true;
    if (kind === 'opaque' && value instanceof WebAssembly.Memory && brandOf(value.buffer) === 'a SharedArrayBuffer')
      requireShareable(value.buffer as SharedArrayBuffer);
    if (kind === 'opaque' && typeof value === 'object' && value instanceof WebAssembly.Module) throw cannotCross(value);
    if ((kind === 'object' || kind === 'error') && copyPlatformObject(value)) throw cannotCross(value);
    return false;
  }

  override _getSharedArrayBufferId(buffer: SharedArrayBuffer): number {
    requireShareable(buffer);
    if (this.buffers.length === MAX_BUFFERS)
      throw codedError('ERR_LIMIT_HANDLES', `one message can hold at most ${MAX_BUFFERS} shared buffers; send several`);
    return this.buffers.push(buffer) - 1;
  }

  override _writeHostObject(port: object): void {
    this.writeUint32(this.#ports.indexOf(port));
  }
}

/** `ports` are those that go with the message. */
export function pack(value: unknown, ports: object[]): { bytes: Uint8Array; buffers: SharedArrayBuffer[] } {
  const packer = new Packer(ports);
  packer.writeHeader();
  packer.writeValue(value);
  return { bytes: new Uint8Array(packer.releaseBuffer().buffer), buffers: packer.buffers };
}

export function unpack(bytes: Uint8Array, ports: object[], buffers: SharedArrayBuffer[]): unknown {
  const reader = new Deserializer(bytes);
  buffers.forEach((buffer, index) => reader.transferArrayBuffer(index, buffer));
  reader._readHostObject = () => ports[reader.readUint32()];
  reader.readHeader();
  return reader.readValue();
}
