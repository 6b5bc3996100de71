// The build gives pidusage and tree-kill this module in place of node:child_process. They would look for their tools on
// the whole PATH, through a shell, and leave errors unheard. It has only what those two use.
import type { SpawnOptions } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { findProgram } from './find-program.js';
import { runTool, type ToolResult } from './run-tool.js';
import { throwIfShortage } from './shortage.js';

let lastStart: Promise<void> = Promise.resolve();

async function run(name: string, args: unknown[], options?: SpawnOptions): Promise<ToolResult> {
  // tree-kill asks for a `ps` for each member of a tree, all at once, and each start holds the host's thread.
  await (lastStart = lastStart.then(() => nextTurn()));
  const path = findProgram(name);
  if (!path) throw new Error(`${name} is not on the PATH`);
  return runTool(path, args.map(String), { windowsHide: true, ...options });
}

export function spawn(name: string, args: unknown[], options?: SpawnOptions): EventEmitter {
  const tool = Object.assign(new EventEmitter(), { stdout: new EventEmitter(), stderr: new EventEmitter() });
  run(name, args, options).then(
    ({ status, stdout, stderr }) => {
      tool.stdout.emit('data', stdout);
      tool.stderr.emit('data', stderr);
      // tree-kill throws at a success that lists no pid.
      tool.emit('close', status === 0 && !/\d/.test(stdout) ? 1 : (status ?? -1));
    },
    (error: unknown) => {
      if (tool.listenerCount('error') > 0) tool.emit('error', error);
      tool.emit('close', -1);
    },
  );
  return tool;
}

/** The keys in the kernel's auxiliary vector, which is where `getconf` gets these too. */
const SETTINGS: Record<string, number> = { 'getconf CLK_TCK': 17, 'getconf PAGESIZE': 6 };
const settings = new Map<string, string>();

/**
 * pidusage asks for these once, and keeps a guess for good if that fails. So they are read ahead, where a shortage can
 * fail the call.
 */
export function readSystemSettings(): void {
  if (settings.size > 0 || process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) return;
  try {
    const vector = readFileSync('/proc/self/auxv');
    for (const [line, key] of Object.entries(SETTINGS))
      for (let at = 0; at + 16 <= vector.length; at += 16)
        if (vector.readUInt32LE(at) === key) settings.set(line, String(vector.readUInt32LE(at + 8)));
  } catch (error) {
    // Otherwise pidusage runs `getconf`.
    throwIfShortage(error);
  }
}

export function pageBytes(): number {
  return Number(settings.get('getconf PAGESIZE') ?? 4096);
}

/** With no shell: the libraries' command lines are plain words. */
export function exec(line: string, done: (error: unknown, stdout?: string) => void): void {
  if (settings.has(line)) return process.nextTick(done, null, settings.get(line));
  const [name, ...args] = line.split(' ');
  run(name, args).then(({ status, stdout }) => done(status === 0 ? null : new Error(`${name} failed`), stdout), done);
}
