// The policy speaks of names and ports, and Node's `net` tells its bindings less: it looks a name up with no port, and
// turns "no address" into `::`. So its entry points note what the guest asked for.
import type { Exports } from '../../internal/node-library/library.js';

interface Intent {
  /** The port that the running `connect` is for. */
  dialPort?: number;
  isListening?: boolean;
  hasNoAddress?: boolean;
}

export const intent: { now: Intent } = { now: {} };

function note(prototype: Exports, name: string, intentOf: (args: unknown[]) => Intent): void {
  const method = prototype[name] as (...args: unknown[]) => unknown;
  prototype[name] = function (this: unknown, ...args: unknown[]): unknown {
    const outer = intent.now;
    intent.now = intentOf(args);
    try {
      return Reflect.apply(method, this, args);
    } finally {
      intent.now = outer;
    }
  };
}

export function noteIntents({ Socket, Server, _normalizeArgs }: Exports): void {
  note(Socket.prototype, 'connect', (args) => {
    const [options] = (Array.isArray(args[0]) ? args[0] : _normalizeArgs(args)) as [{ port?: number }?];
    return { dialPort: /^(string|number)$/.test(typeof options?.port) ? options!.port! & 0xffff : 0 };
  });
  note(Server.prototype, 'listen', () => ({ isListening: true }));
  note(Server.prototype, '_listen2', ([address]) => ({ hasNoAddress: !address }));
}
