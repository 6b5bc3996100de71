import * as check from '../access/check.js';
import { checkPolicy, checkProgramPolicy } from '../access/policy/check-policy.js';
import { checkProxy } from '../access/policy/proxy.js';
import { invalidOption } from '../errors.js';
import { DEFAULT_MEMORY_MB, MB } from '../confinement/memory-cap.js';
import type {
  BaseOptions,
  CallOptions,
  ExecOptions,
  InterpOptions,
  Limits,
  PoolOptions,
  SupervisorOptions,
  TaskOptions,
} from './types.js';

export const DEFAULT_LIMITS: Required<Limits> = {
  memoryMb: DEFAULT_MEMORY_MB,
  timeMs: 30_000,
  cpuMs: Infinity,
  onTimeout: 'kill',
  messageBytes: 64 * MB,
  handles: 100_000,
  outputBytes: 256 * MB,
  children: 16,
};

const paths = check.listOf(check.path);
const callback = check.callable as check.Check<never>;
const signal = check.satisfying<AbortSignal>(
  'an AbortSignal',
  (value) => typeof (value as AbortSignal | null)?.addEventListener === 'function',
);

const checkName = check.satisfying<string>(
  'a string of 1 to 128 characters, none of them a control character',
  (value) => typeof value === 'string' && /^\P{Cc}{1,128}$/u.test(value),
);

export const checkSupervisorOptions = check.objectOf<SupervisorOptions>({
  autoPath: paths,
  syncMode: check.boolean,
  statics: check.recordOf(check.text),
  spares: check.integer(0, 1024),
  confinement: check.oneOf('auto', 'required', 'off'),
  execPath: check.path,
  proxy: checkProxy,
  log: callback,
});

function checkOnTimeout(value: unknown, name: string): 'kill' | 'interrupt' {
  if (value === 'interrupt' && process.platform === 'win32')
    throw invalidOption(`${name} cannot be "interrupt" on Windows, where SIGINT ends a process; use "kill"`);
  return check.oneOf('kill', 'interrupt')(value, name);
}

export const checkLimits = check.objectOf<Limits>({
  memoryMb: check.number(16),
  timeMs: check.number(1),
  cpuMs: check.number(1),
  onTimeout: checkOnTimeout,
  messageBytes: check.integer(1024, 1024 * MB),
  handles: check.number(16),
  outputBytes: check.number(0),
  children: check.number(0),
});

const BASE = {
  accessPath: paths,
  autoPath: paths,
  statics: check.boolean,
  nested: check.boolean,
  deleteHook: (value: unknown, name: string) => (value === null ? null : callback(value, name)),
  strictNames: check.boolean,
};
export const checkBaseOptions = check.objectOf<BaseOptions>(BASE);

const INTERP = {
  ...BASE,
  name: checkName,
  safe: check.boolean,
  bare: check.boolean,
  packages: paths,
  project: check.oneOf('read', 'readwrite'),
  cwd: check.path,
  env: check.recordOf(check.text),
  tmpdir: check.objectOf<{ maxBytes: number }>({ maxBytes: check.number(0) }, ['maxBytes']),
  aliases: check.recordOf(callback),
  permit: check.listOf(check.text),
  deny: check.listOf(check.text),
  limits: checkLimits,
  policy: checkPolicy,
  toJSON: check.boolean,
};
const checkInterp = check.objectOf<InterpOptions>({
  ...INTERP,
  stdin: check.satisfying(
    'a string, a Uint8Array or a readable stream',
    (value) => typeof value === 'string' || value instanceof Uint8Array || Symbol.asyncIterator in Object(value),
  ),
});

/** The key of an option that only the command and the adapters can set. */
export const PROJECT_ROOT = Symbol('project root');

interface ProjectRoot {
  dir: string;
  /** Of its token. */
  name?: string;
}

export const projectRootOf = (options: InterpOptions): ProjectRoot | undefined =>
  (options as { [PROJECT_ROOT]?: ProjectRoot })[PROJECT_ROOT];

export const checkInterpOptions = keepingProjectRoot(checkInterp);

function keepingProjectRoot<T extends InterpOptions>(checkOptions: check.Check<T>): check.Check<T> {
  return (value, name) => ({ ...checkOptions(value, name), [PROJECT_ROOT]: projectRootOf(value as T) });
}

export const checkPoolOptions = keepingProjectRoot(
  check.objectOf<PoolOptions>(
    {
      ...INTERP,
      module: check.path,
      size: check.integer(1, 1024),
      maxQueue: check.number(0),
      maxCalls: check.number(1),
      min: check.integer(0, 1024),
      idleMs: check.number(0),
      onUsage: callback,
    },
    ['module'],
  ),
);

const CALL = { timeMs: check.number(1), cpuMs: check.number(1), signal, onOutput: callback };
export const checkCallOptions = check.objectOf<CallOptions>(CALL);
export const checkTaskOptions = check.objectOf<TaskOptions>({ ...CALL, onUsage: callback });
export const checkEvalOptions = check.objectOf<CallOptions & { filename?: string; strict?: boolean }>({
  ...CALL,
  filename: check.text,
  strict: check.boolean,
});
export const checkImportOptions = check.objectOf<CallOptions & { argv?: string[] }>({
  ...CALL,
  argv: check.listOf(check.text),
});
export const checkAliasOptions = check.objectOf<{ args?: unknown[]; blocking?: boolean }>({
  args: check.array,
  blocking: check.boolean,
});

const nullFree = check.satisfying<string>(
  'a string with no null byte',
  (value) => typeof value === 'string' && !value.includes('\0'),
);
export const checkWords = check.listOf(nullFree);

function checkVariables(value: unknown, name: string): Record<string, string> {
  const bad = Object.keys(check.record(value, name)).find((key) => !/^[^=\0]+$/.test(key));
  if (bad !== undefined) throw invalidOption(`${name}: ${JSON.stringify(bad)} cannot be the name of a variable`);
  return check.recordOf(nullFree)(value, name);
}

export const checkExecOptions = check.objectOf<ExecOptions>({
  cwd: check.path,
  env: checkVariables,
  input: check.satisfying(
    'a string or a Uint8Array',
    (value) => typeof value === 'string' || value instanceof Uint8Array,
  ),
  stdio: check.oneOf('pipe', 'inherit'),
  project: check.satisfying('"read", "readwrite" or false', (value) =>
    ['read', 'readwrite', false].includes(value as string),
  ),
  policy: checkProgramPolicy,
  limits: check.objectOf<NonNullable<ExecOptions['limits']>>({
    memoryMb: check.number(16),
    timeMs: check.number(1),
    cpuMs: check.number(1),
    processes: check.number(1),
  }),
  signal,
});
