// The entry of the guest's realm. safe.ts and trusted.ts run its bundle there, before any guest code.
import { builtins } from './builtins/index.js';
import { startRuntime } from './runtime/start.js';

export const runtime = startRuntime(builtins);
