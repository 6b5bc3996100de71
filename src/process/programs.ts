import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';

/** Both are needed for an empty environment; and Node passes NODE_V8_COVERAGE on unless the key is there. */
export const EMPTY_ENVIRONMENT = { env: { NODE_V8_COVERAGE: undefined }, extendEnv: false } as const;

export function isExecutable(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

export function searchPath(): string[] {
  return (process.env.PATH ?? '/usr/bin:/bin').split(delimiter).filter((dir) => isAbsolute(dir));
}

const found = new Map<string, string | undefined>();

/** A Linux tool that confinement rests on. Never one from node_modules/.bin, where any package can put its own. */
export function findTool(name: string): string | undefined {
  if (process.platform !== 'linux') return undefined;
  if (!found.has(name)) {
    const dirs = searchPath().filter((dir) => !dir.includes('node_modules'));
    found.set(name, dirs.map((dir) => join(dir, name)).find(isExecutable));
  }
  return found.get(name);
}

/** Has the kernel kill the command when the host dies, even by SIGKILL. */
export function dyingWithHost(command: string[]): string[] {
  const setpriv = findTool('setpriv');
  // BusyBox has a setpriv too, without this option.
  return setpriv && !isBusyBox(setpriv) ? [setpriv, '--pdeathsig', 'KILL', '--', ...command] : command;
}

function isBusyBox(tool: string): boolean {
  return statSync(tool).ino === statSync('/bin/busybox', { throwIfNoEntry: false })?.ino;
}
