// What a bundled library gets for the global `process`: ours, whatever the guest did to that global, and only on use.
import { nodePart } from '../../runtime/api.js';

export const process = new Proxy({}, { get: (_target, key) => nodePart<Record<PropertyKey, unknown>>('process')[key] });
