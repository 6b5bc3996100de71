// The child's own OpenSSL, behind the TLS bindings of worker/builtins/node/tls. It has no socket: bytes go in and out.
import { bytes, text, type Table, type Tools } from '../library/table.js';
import { invalidState, pem, type Native } from './checks.js';
import { Connection, connectionMethods, type AskGuest } from './connection.js';
import { Context, contextMethods } from './context.js';
import { outcomeOf } from './describe.js';
import { bundledRoots, replaceRoots, trustRoots } from './roots.js';

interface State {
  context?: Context;
  connection?: Connection;
  certificates?: unknown[];
}

function connectionOf({ connection }: State): Connection {
  if (connection) return connection;
  throw invalidState('The TLS connection is closed');
}

/** A guest can read the random bytes of a handshake with itself, and the time in its session. */
function checkMask({ requireUnlessOnline }: Tools): void {
  requireUnlessOnline('random');
  requireUnlessOnline('clock');
}

const TLS: Table = {
  tlsMethods: (tools) => ({ context: contextMethods(tools), connection: connectionMethods(tools) }),
  tlsDefaultCiphers: ({ builtin }) =>
    (builtin('internal/options' as never) as Native).getOptionValue('--tls-cipher-list'),
  tlsCiphers: ({ binding }) => binding('crypto').getSSLCiphers(),
  tlsCompressions: ({ binding }) => binding('crypto').getCertificateCompressionAlgorithms(),

  tlsBundledRoots: ({ binding }) => bundledRoots(binding('crypto')),
  tlsOwnRoots: ({ binding }) => binding('crypto').getUserRootCertificates(),
  tlsTrustRoots: (tools, list: string) => trustRoots(tools, text(list)),
  tlsCollectRoot: (_tools, state: State, certificate: unknown) =>
    void (state.certificates ??= []).push(pem(certificate)),
  tlsReplaceRoots: ({ binding }, state: State) =>
    outcomeOf(() => replaceRoots(binding('crypto'), state.certificates ?? [])),

  tlsContextOpen(tools, state: State, method: unknown, least: unknown, most: unknown) {
    checkMask(tools);
    return outcomeOf(() => void (state.context = new Context(tools, method, least, most)));
  },
  tlsContextCall: (_tools, state: State, name: string, ...args: unknown[]) =>
    outcomeOf(() => Context.of(state).call(text(name), args)),
  /** Connections may still use the native context, so it is left to the collector. */
  tlsContextClose: (_tools, state: State) => void (state.context = undefined),

  tlsOpen(tools, state: State, context: State, isServer: boolean, { callGuest }: { callGuest: AskGuest }) {
    checkMask(tools);
    state.connection = new Connection(tools, Context.of(context), isServer === true, callGuest);
  },
  tlsRun: (_tools, state: State, name: string, ...args: unknown[]) => connectionOf(state).run(text(name), args),
  tlsTake: (_tools, state: State, target: Buffer) => connectionOf(state).take(bytes(target)),
  tlsClose(_tools, state: State) {
    const { connection } = state;
    state.connection = undefined;
    connection?.close();
  },
};

export function callLibrary(name: string, args: unknown[], tools: Tools): unknown {
  if (!Object.hasOwn(TLS, name)) throw new TypeError('not a part of TLS');
  return TLS[name](tools, ...(args as never[]));
}
