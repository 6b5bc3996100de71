export type { Policy } from './access/policy/types.js';
export { GuestError, InterpError } from './errors.js';
export { Interp } from './supervisor/interp.js';
export { Pool } from './supervisor/pool.js';
export { Supervisor } from './supervisor/supervisor.js';
export type {
  CallOptions,
  ExecOptions,
  InterpOptions,
  Limits,
  LogEntry,
  PoolOptions,
  Program,
  Remote,
  SupervisorOptions,
} from './supervisor/types.js';
