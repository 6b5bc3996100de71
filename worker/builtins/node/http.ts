// Only what packages read or construct as they load. A guest makes requests with `fetch`.
import EventEmitter from 'node:events';
import { METHODS, STATUS_CODES } from 'safe-interp:node-facts';
import { pure } from '../native-calls.js';

class Agent extends EventEmitter {
  destroy(): void {}
}

export default {
  METHODS,
  STATUS_CODES,
  maxHeaderSize: 16384,
  Agent,
  globalAgent: new Agent(),
  validateHeaderName: (name: string) => void pure('http', 'validateHeaderName', name),
  validateHeaderValue: (name: string, value: unknown) => void pure('http', 'validateHeaderValue', name, value),
};
