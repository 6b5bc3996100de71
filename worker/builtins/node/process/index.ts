// The machine and the user are made up. Only the versions and the figures of usage are the child's own.
import EventEmitter from 'node:events';
import {
  ask,
  defineLazy,
  exit,
  loadNodeModule,
  loadStatic,
  nextTick,
  settings,
  unsupported,
} from '../../../runtime/api.js';
import { GUEST_ID, MEMORY_BYTES } from '../../machine.js';
import { nativeJson } from '../../native-calls.js';
import { nodeError, validators } from './checks.js';
import { makeEnv } from './env.js';
import { makeInput, makeOutput } from './stdio.js';
import { usage } from './usage.js';
import { addWarnings } from './warnings.js';

const UNSUPPORTED = 'kill binding dlopen getActiveResourcesInfo setuid setgid seteuid setegid setgroups initgroups';
/** What a shell reports for a process that SIGABRT has ended. */
const ABORTED = 134;

let exitCode: number | undefined;
let captureError: ((error: unknown) => void) | null = null;

function setExitCode(code: unknown): void {
  const number = typeof code === 'string' && code !== '' && !Number.isNaN(+code) ? +code : (code ?? undefined);
  if (number !== undefined && !Number.isSafeInteger(number)) validators().validateInteger(number, 'code');
  exitCode = number as number | undefined;
}

function chdir(directory: string): void {
  if (typeof directory !== 'string') validators().validateString(directory, 'directory');
  const dest = loadNodeModule<typeof import('node:path')>('path').resolve(directory);
  let code: string | undefined;
  try {
    if ((ask<{ mode: number }>('fsStat', dest, true).mode & 0o170000) !== 0o040000) code = 'ENOTDIR';
  } catch (error) {
    code = (error as { code?: string }).code;
  }
  // A folder that the guest may not look at can still lie above one that it may.
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    const [errno, text] = code === 'ENOENT' ? [-2, 'no such file or directory'] : [-20, 'not a directory'];
    const error = new Error(`${code}: ${text}, chdir '${settings.cwd}' -> '${directory}'`);
    throw Object.assign(error, { errno, code, syscall: 'chdir', path: settings.cwd, dest: directory });
  }
  settings.cwd = dest;
  settings.cwdFollowers?.forEach((follow) => follow());
}

const prototype = Object.create(EventEmitter.prototype) as object;
Object.defineProperty(prototype, 'constructor', {
  value: Object.assign(function process() {}, { prototype }),
  writable: true,
  configurable: true,
});

const process = Object.assign(Object.setPrototypeOf(new EventEmitter(), prototype) as EventEmitter, {
  title: 'safe-interp',
  platform: 'linux',
  arch: 'x64',
  pid: 1,
  ppid: 0,
  debugPort: 9229,
  features: {
    inspector: false,
    debug: false,
    uv: true,
    ipv6: true,
    tls_alpn: true,
    tls_sni: true,
    tls_ocsp: true,
    tls: true,
    cached_builtins: true,
  },
  config: { target_defaults: {}, variables: {} },
  allowedNodeEnvironmentFlags: new Set(),
  env: (settings.processEnv = makeEnv()),
  argv: settings.argv,
  argv0: 'node',
  execArgv: [],
  execPath: '/node',
  stdout: makeOutput(1),
  stderr: makeOutput(2),
  _exiting: false,

  ...usage,
  constrainedMemory: () => 0,
  availableMemory: () => MEMORY_BYTES,
  getuid: () => GUEST_ID,
  geteuid: () => GUEST_ID,
  getgid: () => GUEST_ID,
  getegid: () => GUEST_ID,
  getgroups: () => [GUEST_ID],

  cwd: () => settings.cwd,
  chdir,
  umask(mask?: number | string): number {
    const { umask } = settings;
    if (mask !== undefined) settings.umask = validators().parseFileMode(mask, 'mask') & 0o777;
    return umask;
  },
  nextTick(callback: (...args: unknown[]) => void, ...args: unknown[]): void {
    if (typeof callback !== 'function') validators().validateFunction(callback, 'callback');
    nextTick(callback, args);
  },
  exit(code?: number): never {
    if (code !== undefined) setExitCode(code);
    if (!process._exiting) {
      process._exiting = true;
      process.emit('exit', exitCode ?? 0);
    }
    return process.reallyExit(exitCode ?? 0);
  },
  reallyExit: (code?: number): never => exit(code),
  abort: (): never => exit(ABORTED),
  hasUncaughtExceptionCaptureCallback: () => captureError !== null,
  setUncaughtExceptionCaptureCallback(callback: typeof captureError): void {
    if (callback !== null && typeof callback !== 'function')
      throw nodeError('ERR_INVALID_ARG_TYPE', 'fn', ['Function', 'null'], callback);
    if (callback && captureError) throw nodeError('ERR_UNCAUGHT_EXCEPTION_CAPTURE_ALREADY_SET');
    captureError = callback;
  },
  getBuiltinModule(id: string): unknown {
    if (typeof id !== 'string') validators().validateString(id, 'id');
    const isBuiltin = loadNodeModule<typeof import('node:module')>('module').isBuiltin(id);
    return isBuiltin ? loadStatic(`node:${id.replace(/^node:/, '')}`) : undefined;
  },
  loadEnvFile(path: string | URL = '.env'): void {
    const text = loadNodeModule<typeof import('node:fs')>('fs').readFileSync(path, 'utf8');
    const variables = loadNodeModule<typeof import('node:util')>('util').parseEnv(text);
    for (const [name, value] of Object.entries(variables)) process.env[name] ??= value;
  },
  openStdin: (): unknown => (process as unknown as NodeJS.Process).stdin.resume(),
});

for (const name of UNSUPPORTED.split(' ')) {
  const refuse = (): never => {
    throw unsupported(`process.${name}`);
  };
  Object.assign(process, { [name]: refuse });
}
Object.defineProperties(process, {
  [Symbol.toStringTag]: { value: 'process', writable: true },
  exitCode: { get: () => exitCode, set: setExitCode, enumerable: true },
});

const release = (): { versions: NodeJS.ProcessVersions; lts?: string } => nativeJson('release');
defineLazy(process, 'version', () => `v${release().versions.node}`, true);
defineLazy(process, 'versions', () => release().versions, true);
defineLazy(process, 'release', ({ lts } = release()) => ({ name: 'node', ...(lts && { lts }) }), true);
defineLazy(process, 'stdin', makeInput);
addWarnings(process as unknown as NodeJS.Process);

settings.handleStrayError = (error, promise) => {
  if (promise && process.emit('unhandledRejection', error, promise)) return true;
  const origin = promise ? 'unhandledRejection' : 'uncaughtException';
  process.emit('uncaughtExceptionMonitor', error, origin);
  return captureError ? (captureError(error), true) : process.emit('uncaughtException', error, origin);
};

export default process;
