// The types of a guest's values as the host has them.
import type { Writable } from 'node:stream';

type Mode = 'async' | 'sync';

/** These arrive as instances of the host's own classes. */
type Copied =
  | Date
  | RegExp
  | Error
  | ArrayBuffer
  | ArrayBufferView
  | Map<unknown, unknown>
  | Set<unknown>
  | AsyncIterable<unknown>
  | URL
  | URLSearchParams
  | Headers
  | Blob
  | FormData
  | Request
  | Response
  | AbortSignal
  | WritableStream
  | TransformStream
  | Writable;

/** A generic function's result is inferred as `unknown`. As for `eval`, it has whatever type the caller says. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Settled<T, How extends Mode> = unknown extends Awaited<T> ? any : Crossed<Awaited<T>, How>;
type Result<T, How extends Mode> = How extends 'sync' ? Settled<T, How> : Promise<Settled<T, How>>;

/** TypeScript can infer only a fixed number of overloads. A function with fewer has its first one repeated. */
type Calls<T, How extends Mode> = T extends {
  (...args: infer A0): infer R0;
  (...args: infer A1): infer R1;
  (...args: infer A2): infer R2;
  (...args: infer A3): infer R3;
  (...args: infer A4): infer R4;
  (...args: infer A5): infer R5;
}
  ? {
      (...args: A0): Result<R0, How>;
      (...args: A1): Result<R1, How>;
      (...args: A2): Result<R2, How>;
      (...args: A3): Result<R3, How>;
      (...args: A4): Result<R4, How>;
      (...args: A5): Result<R5, How>;
    }
  : unknown;

type Constructors<T, How extends Mode> = T extends {
  new (...args: infer A0): infer R0;
  new (...args: infer A1): infer R1;
  new (...args: infer A2): infer R2;
}
  ? { new (...args: A0): Result<R0, How>; new (...args: A1): Result<R1, How>; new (...args: A2): Result<R2, How> }
  : unknown;

type Members<T, How extends Mode> = { [Key in keyof T]: Crossed<T[Key], How> };

type Crossed<T, How extends Mode> = 0 extends 1 & T
  ? T
  : T extends ((...args: never) => unknown) | (abstract new (...args: never) => unknown)
    ? Calls<T, How> & Constructors<T, How> & Members<T, How>
    : T extends Copied
      ? T
      : T extends Promise<infer Value>
        ? Promise<Crossed<Value, How>>
        : Members<T, How>;

/** A guest's value as the host has it: every function, method and constructor is async. */
export type Remote<T> = Crossed<T, 'async'>;
/** The same from `importSync`, where each gives its awaited result at once. */
export type RemoteSync<T> = Crossed<T, 'sync'>;

type Task = (...args: never) => unknown;
/** The names of a module's functions. A module of no known type has none, and its pool takes any name. */
export type TaskName<Module> = unknown extends Module
  ? never
  : { [Name in keyof Module]: Module[Name] extends Task ? Name : never }[keyof Module] & string;
export type TaskArguments<T> = T extends (...args: infer Args) => unknown ? Args : never;
export type TaskResult<T> = T extends (...args: never) => infer Value ? Result<Value, 'async'> : never;

/** Keeps TypeScript from guessing a type argument from how the result is destructured. */
export type Given<T> = [T][T extends unknown ? 0 : never];
