import type { Socket } from 'node:net';
import { PassThrough, pipeline, type Readable, type Writable } from 'node:stream';
import { ProcessTree } from '../../system/process-tree.js';
import { signal } from '../../system/terminate.js';
import type { ProgramExit } from '../../wire/requests.js';

/** A guest's running program, confined or not. */
export interface Started {
  stdin: Writable;
  stdout: Readable;
  stderr: Readable;
  ended: Promise<ProgramExit>;
  /** Gives whether the program was still there to be told. */
  signal(name: NodeJS.Signals): boolean;
  kill(): Promise<unknown>;
}

/** With the host's rights. `cwd` is called at the last moment, so that the folder is checked and entered in one step. */
export async function startUnconfined(command: string[], cwd: () => string): Promise<Started> {
  const tree = await ProcessTree.start(command, () => ({ cwd: cwd(), stdio: ['pipe', 'pipe', 'pipe'] }));
  const { root } = tree;
  root.unref();
  for (const stream of root.stdio) (stream as Socket).unref();
  // Node and execa drain and discard output that nobody listens for.
  const held = (stream: Readable): Readable => pipeline(stream, new PassThrough(), () => {});
  return {
    stdin: root.stdin!,
    stdout: held(root.stdout!),
    stderr: held(root.stderr!),
    ended: tree.ended.then(() => ({ code: root.exitCode, signal: root.signalCode })),
    signal: (name) => tree.isRunning && (signal(root.pid!, name), true),
    kill: () => tree.kill(),
  };
}
