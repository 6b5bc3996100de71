import { MB } from '../../confinement/memory-cap.js';

/** A message that brought promises, with those that their values brought in turn. */
export interface Origin {
  bytes: number;
  /** While the request that it came in is unanswered, the host function holds all of it. */
  isRequest: boolean;
}

/**
 * A host that holds one value holds all that the promises in it settle to, and each of those is a message of its own.
 * This bounds their sum, for each value and over all unanswered requests.
 */
export class PromisedBytes {
  readonly limit: number;
  readonly #origins = new Map<number, Origin>();
  #inRequests = 0;

  constructor(messageBytes: number) {
    this.limit = Math.max(4 * messageBytes, 64 * MB);
  }

  add(promiseId: number, origin: Origin): void {
    this.#origins.set(promiseId, origin);
  }

  take(promiseId: number): Origin | undefined {
    const origin = this.#origins.get(promiseId);
    this.#origins.delete(promiseId);
    return origin;
  }

  /** Gives false, and counts nothing, once the limit is passed. So any one value that could be a result fits. */
  charge(origin: Origin, bytes: number): boolean {
    if ((origin.isRequest ? this.#inRequests : origin.bytes) > this.limit) return false;
    origin.bytes += bytes;
    if (origin.isRequest) this.#inRequests += bytes;
    return true;
  }

  answered(origin: Origin): void {
    if (origin.isRequest) this.#inRequests -= origin.bytes;
    origin.isRequest = false;
  }
}
