import { isIP } from './addresses.js';
import { parseArguments } from './arguments.js';
import { Server } from './server.js';
import { Socket } from './socket.js';

const connect = (...args: unknown[]): Socket => new Socket(parseArguments(args)[0]).connect(...args);

export default {
  Socket,
  Stream: Socket,
  Server,
  connect,
  createConnection: connect,
  createServer: (...args: unknown[]) => new Server(...args),
  isIP,
  isIPv4: (text: unknown) => isIP(text) === 4,
  isIPv6: (text: unknown) => isIP(text) === 6,
};
