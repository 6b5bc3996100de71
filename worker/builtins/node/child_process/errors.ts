import { systemError } from '../../system-error.js';

export const failedStart = (error: unknown, syscall: string, name: string, args: string[]): Error =>
  Object.assign(systemError(error, `${syscall} ${name}`, ' ') as Error, { path: name, spawnargs: args });

export const commandFailed = (name: string, args: string[], stderr: unknown): Error =>
  new Error(`Command failed: ${[name, ...args].join(' ')}\n${stderr as string}`);
