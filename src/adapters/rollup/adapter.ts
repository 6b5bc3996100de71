// What the parts of the Rollup and Vite adapter share, for one call of `sandboxed`.
import type { Callable, HookAnswer, HookCall, Loose, Outcome } from '../../common/plugin-protocol.js';
import type { Gate } from '../gate/gate.js';
import type { ImportGate } from '../gate/imports.js';
import type { Sandbox } from '../sandbox.js';
import type { Scope } from '../settings/changes.js';
import type { Snapshots } from '../settings/snapshot.js';
import type { Values } from '../values.js';

/** The adapter's half in the guest. */
export interface Guest {
  /** Marks for the plugins that the factory gave. */
  plugins: unknown[];
  run(call: HookCall): HookAnswer;
  runAll(calls: HookCall[]): unknown;
  settle(outcomes: Outcome[]): void;
  api(index: number): unknown;
  middleware(handler: Callable): { handle: Callable; isForErrors: boolean };
}

/** Gives the marks by which a plugin reaches Vite's objects. */
export interface ViteMarks {
  config(config: object): Loose;
  environment(environment: object): Loose;
  server(server: object): Loose;
  module(module: object): Loose;
  /** The modules that a list of such marks stands for. */
  modulesOf(marks: unknown[]): object[];
}

export interface Adapter {
  sandbox: Sandbox<Guest>;
  values: Values;
  gate: Gate;
  imports: ImportGate;
  snapshots: Snapshots;
  scope: Scope;
  vite: ViteMarks;
  /** Whether this text is what a `transform` hook was just given, of a module that holds no word of the plugin's. */
  isUsersCode(code: string): boolean;
  isProxy(plugin: object): boolean;
}
