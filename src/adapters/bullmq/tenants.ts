// A pool for each tenant, so that no two share a process.
import { isDeepStrictEqual } from 'node:util';
import { isPlain } from '../../common/plugin-protocol.js';
import type { Pool, PoolOptions } from '../../index.js';

/** Beyond this many, the pools that were used longest ago are closed. */
const MAX_TENANTS = 64;
const IDLE_MS = 30_000;

interface Tenant {
  pool: Pool;
  options: unknown;
}

/** So that a change which the host makes in its own object is seen. Functions are compared by identity. */
function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf);
  return isPlain(value) ? Object.fromEntries(Object.entries(value).map(([key, each]) => [key, copyOf(each)])) : value;
}

export class Tenants {
  readonly #makePool: (options: PoolOptions) => Pool;
  /** The one used longest ago comes first. */
  readonly #named = new Map<string, Tenant>();
  readonly #closing = new Set<Promise<void>>();

  constructor(makePool: (options: PoolOptions) => Pool) {
    this.#makePool = makePool;
  }

  /** Calls `use` with the pool for these options. With no name there is no telling whose job it is, so it gets its own. */
  withPool<T>(options: PoolOptions, use: (pool: Pool) => T): T {
    const { name, idleMs = IDLE_MS } = options;
    if (name === undefined) {
      const pool = this.#makePool({ ...options, size: 1, min: 0 });
      const result = use(pool);
      this.#close(pool);
      return result;
    }
    const [known, wanted] = [this.#named.get(name), copyOf(options)];
    const isCurrent = !!known && isDeepStrictEqual(known.options, wanted);
    const tenant = isCurrent ? known : { pool: this.#makePool({ ...options, idleMs }), options: wanted };
    if (known && !isCurrent) this.#close(known.pool);
    this.#named.delete(name);
    this.#named.set(name, tenant);
    for (const [oldest, { pool }] of this.#named) {
      if (this.#named.size <= MAX_TENANTS) break;
      this.#named.delete(oldest);
      this.#close(pool);
    }
    return use(tenant.pool);
  }

  /** It finishes the jobs that it has. */
  #close(pool: Pool): void {
    const closing: Promise<void> = pool.close().then(() => void this.#closing.delete(closing));
    this.#closing.add(closing);
  }

  async close(): Promise<void> {
    for (const { pool } of this.#named.values()) this.#close(pool);
    this.#named.clear();
    await Promise.all(this.#closing);
  }
}
