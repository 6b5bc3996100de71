// How a child is started: its command line, its streams, and what it is fed.
import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { SECCOMP_FD, type Mechanism } from '../confinement/mechanism.js';
import { heapFlags, withKernelLimits } from '../confinement/memory-cap.js';
import { safeFlags, type NodeBinary } from '../system/node-binary.js';
import type { StartOptions } from '../system/programs.js';
import { INPUT_FD } from '../wire/messages.js';
import type { Worker } from './worker-code.js';

export interface ChildSettings {
  memoryMb: number;
  locale?: string;
  /** Set for a trusted interpreter, which may have descendants and writes to its own standard streams. */
  trusted?: { cwd: string; env: Record<string, string> };
}

export interface Command {
  argv: string[];
  options: StartOptions;
  mechanism: Mechanism;
  /** What the bootstrap reads from the pipe. */
  worker: Buffer;
  isTrusted: boolean;
  /** Whether the kernel limits its memory from the start. */
  isCapped: boolean;
}

/** `idleData` is the data size of an idle child of this binary, if that is known. */
export function commandFor(
  worker: Worker,
  node: NodeBinary,
  mechanism: Mechanism,
  { memoryMb, locale, trusted }: ChildSettings,
  idleData?: number,
): Command {
  const flags = [
    ...(trusted ? ['--disable-warning=ExperimentalWarning', '--disable-warning=DEP0111'] : safeFlags(node)),
    ...heapFlags(memoryMb),
    ...(mechanism.nodeFlags ?? []),
  ];
  const bare = [node.path, ...flags, '-e', worker.bootstrap];
  // A trusted interpreter's programs would inherit its limits.
  const { command: argv, capped } = trusted
    ? { command: bare, capped: false }
    : withKernelLimits(mechanism.wrap(bare), idleData, memoryMb);
  const options: StartOptions = {
    env: trusted?.env ?? { ...mechanism.env, ...(locale && { LC_ALL: locale }) },
    cwd: trusted?.cwd ?? '/',
    stdio: [
      trusted ? 'ignore' : 'pipe',
      trusted ? 'pipe' : 'ignore',
      'pipe',
      'pipe',
      ...(mechanism.pipedFilter ? ['pipe' as const] : []),
    ],
    // In a group of its own, a terminal's Ctrl-C does not reach it, nor its signals the host.
    detached: process.platform === 'linux',
  };
  return { argv, options, mechanism, worker: worker.bytes, isTrusted: !!trusted, isCapped: capped };
}

/** Writes what a process needs in order to start. An error means that it has gone, which its exit reports. */
export function feed(subprocess: ChildProcess, command: Command): void {
  const { mechanism, worker } = command;
  const pipes = subprocess.stdio as unknown as Socket[];
  if (mechanism.pipedFilter) pipes[SECCOMP_FD].on('error', () => {}).end(mechanism.pipedFilter);
  inputOf(subprocess, command)
    .on('error', () => {})
    .write(worker);
}

/** The host's end of what the child reads. */
export function inputOf({ stdio }: ChildProcess, { isTrusted }: Command): Socket {
  return stdio[isTrusted ? INPUT_FD.trusted : INPUT_FD.safe] as Socket;
}

/** Whether the process and its pipes keep the host alive. */
export function setHeld(subprocess: ChildProcess, held: boolean): void {
  // A closed socket would put the call off until it connects, with a listener each time.
  const open = (subprocess.stdio as (Socket | null)[]).filter((pipe) => pipe && !pipe.destroyed);
  for (const handle of [subprocess, ...open]) handle![held ? 'ref' : 'unref']();
}
