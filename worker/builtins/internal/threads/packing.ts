// A message for another thread is bytes in V8's format. What cannot leave this process is refused aloud.
import { unsupported } from '../../../runtime/api.js';
import type { kindOf } from '../../cloning.js';
import { Deserializer } from '../../node/v8/deserializer.js';
import { IS_HOST_OBJECT, Serializer } from '../../node/v8/serializer.js';
import { copyPlatformObject, dataCloneError } from '../../web/structured-clone/index.js';

const SEPARATE = 'each thread is a process of its own';

export function cannotCross(value: object): Error {
  const name = value instanceof WebAssembly.Module ? 'WebAssembly.Module' : value.constructor.name;
  return unsupported(`sending a ${name} to another thread`, `${SEPARATE}, so send its data instead`);
}

class Packer extends Serializer {
  readonly #ports: object[];

  constructor(ports: object[]) {
    super();
    this.#ports = ports;
    this._getDataCloneError = dataCloneError;
  }

  override [IS_HOST_OBJECT](value: object, kind: ReturnType<typeof kindOf>): boolean {
    if (this.#ports.includes(value)) return true;
    if (kind === 'a SharedArrayBuffer')
      throw unsupported('sharing a SharedArrayBuffer with another thread', `${SEPARATE}, so they share no memory`);
    if (kind === 'opaque' && typeof value === 'object' && value instanceof WebAssembly.Module) throw cannotCross(value);
    if ((kind === 'object' || kind === 'error') && copyPlatformObject(value)) throw cannotCross(value);
    return false;
  }

  override _writeHostObject(port: object): void {
    this.writeUint32(this.#ports.indexOf(port));
  }
}

/** `ports` are those that go with the message. */
export function pack(value: unknown, ports: object[]): Uint8Array {
  const packer = new Packer(ports);
  packer.writeHeader();
  packer.writeValue(value);
  return new Uint8Array(packer.releaseBuffer().buffer);
}

export function unpack(bytes: Uint8Array, ports: object[]): unknown {
  const reader = new Deserializer(bytes);
  reader._readHostObject = () => ports[reader.readUint32()];
  reader.readHeader();
  return reader.readValue();
}
