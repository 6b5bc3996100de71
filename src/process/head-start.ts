// Loading this library takes as long as starting a child, so the command starts its child first, from a small bundle.
// The library takes that process over only if it would have started the very same one.
import { spawn, type ChildProcess } from 'node:child_process';
import { setImmediate } from 'node:timers';
import { bubblewrap } from '../confinement/bubblewrap.js';
import { DEFAULT_MEMORY_MB } from '../confinement/memory-cap.js';
import { inspectNode } from '../system/node-binary.js';
import { environment } from '../system/run-tool.js';
import { sharedByCopies } from '../system/shared-state.js';
import { commandFor, feed, setHeld, type Command } from './command.js';
import { plainWorker } from './worker-code.js';

const waiting = sharedByCopies<{ key: string; subprocess: ChildProcess }[]>('headStarts', []);

const keyOf = ({ argv, options, mechanism }: Command): string =>
  JSON.stringify([argv, options, mechanism.pipedFilter?.toString('hex')]);

/** Starts a child with the usual settings, under bubblewrap. If nobody takes it, it ends with the host. */
export async function giveHeadStart(): Promise<void> {
  const node = await inspectNode(process.execPath);
  const command = commandFor(plainWorker('safe'), node, await bubblewrap(node.path), { memoryMb: DEFAULT_MEMORY_MB });
  const [file, ...args] = command.argv;
  // Not with execa, which is a quarter of what has yet to load.
  const subprocess = spawn(file, args, { ...command.options, env: environment(command.options.env) });
  subprocess.on('error', () => {});
  if (subprocess.pid === undefined) return;
  feed(subprocess, command);
  setHeld(subprocess, false);
  waiting.push({ key: keyOf(command), subprocess });
  // bubblewrap reads the filter to its end, which takes a turn of the event loop to send.
  await new Promise((resolve) => setImmediate(resolve));
}

/** Gives a process that runs this command and has been fed. One that runs another is ended. */
export function takeHeadStart(command: Command): ChildProcess | undefined {
  const { key, subprocess } = waiting.pop() ?? {};
  if (!subprocess || subprocess.exitCode !== null || subprocess.signalCode !== null) return undefined;
  if (key !== keyOf(command)) return void subprocess.kill('SIGKILL');
  setHeld(subprocess, true);
  return subprocess;
}
