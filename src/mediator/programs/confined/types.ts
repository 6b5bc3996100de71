import type { Authority } from '../../../access/policy/authority.js';
import type { LogLevel, Machine } from '../../guest.js';

export const DEFAULT_PROCESSES = 1024;

export interface TreeLimits {
  memoryMb: number;
  timeMs: number;
  cpuMs: number;
  processes: number;
}

/** A program to run confined, with its options checked. */
export interface ProgramPlan extends Machine {
  command: string;
  args: string[];
  cwd: string;
  env: Record<string, string>;
  stdio: 'pipe' | 'inherit';
  project: 'read' | 'readwrite' | false;
  authority: Authority;
  limits: TreeLimits;
  /** Files that the host named as the command, which may be read wherever they lie. */
  programs: string[];
  log(level: LogLevel, message: string): void;
  /** For what makes the result differ from a plain run's without an error, so that the user must hear of it. */
  warn(message: string): void;
}
