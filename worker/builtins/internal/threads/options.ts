// Checks the arguments of `new Worker` as Node does.
import { isTokenPath, loadNodeModule, settings, unsupported } from '../../../runtime/api.js';
import { nodeError } from './errors.js';
import { preloadsOf } from './preloads.js';
import type { Start } from './protocol.js';

export interface WorkerOptions {
  eval?: boolean;
  workerData?: unknown;
  transferList?: object[];
  argv?: unknown[];
  execArgv?: string[];
  env?: unknown;
  name?: string;
  stdin?: boolean;
  stdout?: boolean;
  stderr?: boolean;
  resourceLimits?: Record<string, unknown>;
}

const SHARE_ENV = Symbol.for('nodejs.worker_threads.SHARE_ENV');
/** Node's, which a worker reports where it was given no others. */
const RESOURCE_LIMITS = {
  maxYoungGenerationSizeMb: 48,
  maxOldGenerationSizeMb: 4096,
  codeRangeSizeMb: 0,
  stackSizeMb: 4,
};

const isUrl = (value: unknown): value is URL => !!(value as URL | null)?.href && !!(value as URL).protocol;

function entryOf(filename: unknown, isCode: boolean): string {
  if (isCode) {
    if (typeof filename === 'string') return filename;
    throw nodeError('ERR_INVALID_ARG_VALUE', 'options.eval', isCode, "must be false when 'filename' is not a string");
  }
  if (isUrl(filename)) {
    if (filename.protocol === 'data:') return filename.href;
    return loadNodeModule<typeof import('node:url')>('url').fileURLToPath(filename);
  }
  if (typeof filename !== 'string') throw nodeError('ERR_INVALID_ARG_TYPE', 'filename', ['string', 'URL'], filename);
  const { isAbsolute, resolve } = loadNodeModule<typeof import('node:path')>('path');
  if (isAbsolute(filename) || /^\.\.?[\\/]/.test(filename)) return resolve(filename);
  if (isTokenPath(filename)) return resolve('/', filename);
  throw nodeError('ERR_WORKER_PATH', filename);
}

function envOf(given: unknown): Record<string, string> {
  if (given === SHARE_ENV)
    throw unsupported('worker_threads.SHARE_ENV', 'each thread is a process of its own, so leave env out to copy it');
  if (given != null && typeof given !== 'object')
    throw nodeError(
      'ERR_INVALID_ARG_TYPE',
      'options.env',
      ['object', 'undefined', 'null', 'worker_threads.SHARE_ENV'],
      given,
    );
  const entries = Object.entries(given ?? settings.processEnv ?? settings.env);
  return Object.fromEntries(entries.map(([name, value]) => [name, `${value as string}`]));
}

export function readOptions(
  filename: unknown,
  { eval: isCode, argv = [], execArgv, env, name = '', resourceLimits }: WorkerOptions,
): Pick<Start, 'entry' | 'isCode' | 'argv' | 'execArgv' | 'preloads' | 'env' | 'threadName' | 'resourceLimits'> {
  if (execArgv && !Array.isArray(execArgv))
    throw nodeError('ERR_INVALID_ARG_TYPE', 'options.execArgv', 'Array', execArgv);
  if (argv && !Array.isArray(argv)) throw nodeError('ERR_INVALID_ARG_TYPE', 'options.argv', 'Array', argv);
  const entry = entryOf(filename, !!isCode);
  if (name && typeof name !== 'string') throw nodeError('ERR_INVALID_ARG_TYPE', 'options.name', 'string', name);
  const [flags, variables] = [(execArgv || settings.startedWith.execArgv).map(String), envOf(env)];
  const limits = Object.entries(RESOURCE_LIMITS).map(([key, usual]): [string, number] => {
    const given = resourceLimits?.[key];
    return [key, typeof given === 'number' ? given : usual];
  });
  return {
    entry,
    isCode: !!isCode,
    argv: (argv || []).map(String),
    execArgv: flags,
    // Node reads the flags and the variable anew only if it is given one of them.
    preloads: env || execArgv ? preloadsOf(flags, variables.NODE_OPTIONS) : settings.startedWith.preloads,
    env: variables,
    threadName: (name || '').trim(),
    resourceLimits: Object.fromEntries(limits),
  };
}
