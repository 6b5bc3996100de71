import { integer, type Tools } from '../library/table.js';
import { callChecked, count, data, dataOrNull, invalidState, optional, pem, text } from './checks.js';
import type { Check, Methods, Native } from './checks.js';
import { roots } from './roots.js';

const version: Check = (value) => integer(value, 0x301, 0x304);

function ticketKeys(value: unknown): Buffer {
  const keys = data(value);
  integer(keys.length, 48, 48);
  return keys;
}

/** A byte for the number of algorithms, then one for each. */
function compressions(value: unknown): number {
  const packed = count(value) as number;
  for (let index = integer(packed & 0xff, 1, 3); index > 0; index--) integer((packed >> (8 * index)) & 0xff, 1, 3);
  return packed;
}

/** Those that load an OpenSSL engine, which is native code, are left out. */
const METHODS: Methods = {
  addCACert: [pem],
  addCRL: [pem],
  addRootCerts: [],
  getCertificate: [],
  getIssuer: [],
  getMaxProto: [],
  getMinProto: [],
  getTicketKeys: [],
  loadPKCS12: [dataOrNull, optional(dataOrNull)],
  setAllowPartialTrustChain: [],
  setCert: [pem],
  setCertificateCompression: [compressions],
  setCipherSuites: [text],
  setCiphers: [text],
  setDHParam: [(value) => value === true || pem(value)],
  setECDHCurve: [text],
  setKey: [pem, optional(text)],
  setMaxProto: [version],
  setMinProto: [version],
  setOptions: [(value) => integer(value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER)],
  setSessionIdContext: [text],
  setSessionTimeout: [count],
  setSigalgs: [text],
  setTicketKeys: [ticketKeys],
  useOwnCA: [],
};

const MAX_RECIPE = 16_384;

/** Node makes a context for each connection. Clients with the same settings share one that has the host's roots. */
let lastClient: { recipe: string; roots: object; native: Native } | undefined;

const contextClass = ({ binding }: Tools): new () => Native => binding('crypto').SecureContext as never;

export const contextMethods = (tools: Tools): string[] =>
  Object.keys(METHODS).filter((name) => name in contextClass(tools).prototype);

/** Node's native `SecureContext`. */
export class Context {
  readonly #native: Native;
  /** The calls that made it, while they are few and hold no bytes. */
  #recipe: string | undefined;
  /** The roots that it is still to be given. */
  #roots: typeof roots | undefined;

  constructor(tools: Tools, method: unknown, least: unknown, most: unknown) {
    const args = [typeof method === 'string' ? method : undefined, version(least), version(most)];
    this.#native = new (contextClass(tools))();
    this.#native.init(...args);
    this.#recipe = JSON.stringify(args);
  }

  static of(state: { context?: unknown } | undefined): Context {
    if (state?.context instanceof Context) return state.context;
    throw invalidState('The secure context is closed, or was never set up');
  }

  call(name: string, args: unknown[]): unknown {
    if (lastClient?.native === this.#native) lastClient = undefined;
    const isPlain = this.#recipe && this.#recipe.length < MAX_RECIPE && args.every((arg) => typeof arg !== 'object');
    this.#recipe = isPlain ? this.#recipe + JSON.stringify([name, args]) : undefined;
    if (name === 'addRootCerts') {
      this.#roots = roots;
      if (!roots.usesStore) return undefined;
    }
    return callChecked(this.#native, METHODS, name, args);
  }

  /** The native context, ready for a connection. */
  complete(isServer: boolean): Native {
    const [native, recipe, wanted] = [this.#native, isServer ? undefined : this.#recipe, this.#roots];
    if (!wanted?.added) return native;
    if (recipe && lastClient?.recipe === recipe && lastClient.roots === wanted) return lastClient.native;
    native.addCACert(wanted.added);
    this.#roots = undefined;
    if (recipe) lastClient = { recipe, roots: wanted, native };
    return native;
  }
}
