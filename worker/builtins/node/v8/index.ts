import { codedError, native } from '../../../runtime/api.js';
import { DefaultDeserializer, Deserializer } from './deserializer.js';
import { DefaultSerializer, Serializer } from './serializer.js';

function serialize(value: unknown): Buffer {
  const serializer = new DefaultSerializer();
  serializer.writeHeader();
  serializer.writeValue(value);
  return serializer.releaseBuffer();
}

function deserialize(bytes: ArrayBufferView): unknown {
  const deserializer = new DefaultDeserializer(bytes);
  deserializer.readHeader();
  return deserializer.readValue();
}

const fromV8 = (name: string) => (): unknown => (JSON.parse(native('heapFacts', name) as string) as unknown[])[0];

function notBuildingSnapshot(): never {
  throw codedError('ERR_NOT_BUILDING_SNAPSHOT', 'Operation cannot be invoked when not building startup snapshot');
}

export default {
  Serializer,
  Deserializer,
  DefaultSerializer,
  DefaultDeserializer,
  serialize,
  deserialize,
  cachedDataVersionTag: fromV8('cachedDataVersionTag'),
  getHeapStatistics: fromV8('getHeapStatistics'),
  getHeapSpaceStatistics: fromV8('getHeapSpaceStatistics'),
  getHeapCodeStatistics: fromV8('getHeapCodeStatistics'),
  // As in Node without NODE_V8_COVERAGE.
  takeCoverage(): void {},
  stopCoverage(): void {},
  startupSnapshot: {
    addDeserializeCallback: notBuildingSnapshot,
    addSerializeCallback: notBuildingSnapshot,
    setDeserializeMainFunction: notBuildingSnapshot,
    isBuildingSnapshot: () => false,
  },
};
