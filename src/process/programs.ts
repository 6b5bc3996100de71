import { spawn } from 'node:child_process';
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

/**
 * The output of a system tool, or nothing if it fails. A host's first child waits for these, and execa's setup would
 * add milliseconds to each.
 */
export function runTool(path: string, args: string[], env: NodeJS.ProcessEnv = {}): Promise<string | undefined> {
  return new Promise<string | undefined>((resolve, reject) => {
    let output = '';
    spawn(path, args, { env: { ...EMPTY_ENVIRONMENT.env, ...env }, stdio: ['ignore', 'pipe', 'ignore'] })
      .on('error', reject)
      .on('close', (status) => resolve(status === 0 ? output : undefined))
      .stdout?.setEncoding('utf8')
      .on('data', (text: string) => (output += text));
  }).catch(() => undefined);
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
