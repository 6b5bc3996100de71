// The build substitutes this for the global `process` in bundled libraries. It loads our `process` at first use, and is
// unaffected by what the guest does to the global.
import { loadNodeModule } from '../runtime/api.js';

export const process = new Proxy(
  {},
  { get: (_target, key) => loadNodeModule<Record<PropertyKey, unknown>>('process')[key] },
);
