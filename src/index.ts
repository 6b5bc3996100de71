export type { Policy } from './access/policy/types.js';
export { GuestError, InterpError } from './errors.js';
export { lend } from './mediator/lent/lend.js';
export { Interp } from './supervisor/interp.js';
export { Pool } from './supervisor/pool/pool.js';
export type { Remote, RemoteSync } from './supervisor/remote.js';
export { Supervisor } from './supervisor/supervisor.js';
export type {
  CallOptions,
  ExecOptions,
  InterpOptions,
  Limits,
  LogEntry,
  PoolOptions,
  PoolStats,
  Program,
  SupervisorOptions,
  TaskUsage,
} from './supervisor/types.js';
