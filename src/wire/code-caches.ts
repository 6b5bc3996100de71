/**
 * V8's compiled code for one of our bundles or one of Node's own modules. `key` is the bundle's name, or the module's
 * name and parameters. The supervisor adds a bundle's `source`, which saves the child a request.
 */
export type CodeCache = [key: string, cache: Uint8Array, source?: string];

/** The caches are views of `bytes`. That comes first, so that the wire sends it once and each view keeps its alignment. */
export type CachePack = [bytes: ArrayBuffer, caches: CodeCache[]];

/** The steps in which a child with no guest loads the built-ins to be cached. A later child fetches a step's caches together. */
export const CACHE_GROUPS = ['base', 'files', 'streams', 'checks', 'crypto', 'http'] as const;
export type CacheGroup = (typeof CACHE_GROUPS)[number];
