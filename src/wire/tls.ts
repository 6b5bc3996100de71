// What the guest's TLS handles and the engine in the outer realm say to each other.

/** A result of OpenSSL's as JSON. `self` is the object that holds it, as a root certificate is its own issuer. */
export type Described =
  | null
  | boolean
  | number
  | string
  | [kind: 'undefined' | 'self']
  | [kind: 'bytes', base64: string]
  | [kind: 'array', items: Described[]]
  | [kind: 'object' | 'dictionary', fields: [string, Described][]]
  | [kind: 'error', fields: [string, Described][], name: string, message: string];

export type TlsEvent =
  /** The bytes wait in the engine, to be taken in this order. */
  | [kind: 'cipher' | 'plain', length: number]
  | [kind: 'end']
  | [kind: 'servername', name: string]
  | [kind: 'written', status: number, reason?: string]
  | [kind: 'callback', name: string, args: Described];

export interface Outcome {
  result?: Described;
  thrown?: Described;
  events?: TlsEvent[];
  /** Node has put off a step until its event loop turns, so more events may come with no input. */
  isDeferred?: boolean;
}
