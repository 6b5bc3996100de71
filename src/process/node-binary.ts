import { realpathSync } from 'node:fs';
import { execa } from 'execa';
import { invalidOption } from '../errors.js';
import { EMPTY_ENVIRONMENT, findTool, runTool } from './programs.js';

export interface NodeBinary {
  path: string;
  permissionFlag: string;
}

const ASK = 'JSON.stringify([process.version, process.allowedNodeEnvironmentFlags.has("--permission")])';
const binaries = new Map<string, Promise<NodeBinary>>();

/** Asks the binary what it is, once. */
export function inspectNode(execPath: string): Promise<NodeBinary> {
  let binary = binaries.get(execPath);
  if (!binary) {
    binaries.set(execPath, (binary = inspect(execPath)));
    binary.catch(() => binaries.delete(execPath));
  }
  return binary;
}

async function inspect(execPath: string): Promise<NodeBinary> {
  const [version, hasStableFlag] =
    execPath === process.execPath
      ? [process.version, process.allowedNodeEnvironmentFlags.has('--permission')]
      : await ask(execPath);
  const [major, minor] = version.slice(1).split('.').map(Number);
  if (major < 20 || (major === 20 && minor < 18) || major === 21 || (major === 22 && minor < 8)) {
    throw invalidOption(
      `execPath: ${execPath} is Node ${version}; use 20.18 or later, and in the 22 line 22.8 or later`,
    );
  }
  return { path: realpathSync(execPath), permissionFlag: hasStableFlag ? '--permission' : '--experimental-permission' };
}

async function ask(execPath: string): Promise<[string, boolean]> {
  const result = await execa(execPath, ['-p', ASK], {
    ...EMPTY_ENVIRONMENT,
    stdin: 'ignore',
    reject: false,
    timeout: 20_000,
    killSignal: 'SIGKILL',
  });
  const answer = /^\["(v[\d.]+)[^"]*",(true|false)/.exec(result.stdout ?? '');
  if (!answer)
    throw invalidOption(
      `execPath: cannot run ${execPath} as Node (${result.code ?? `exit status ${result.exitCode}`}); give the path of a node binary`,
    );
  return [answer[1], answer[2] === 'true'];
}

/** The second layer. worker/internals.ts says why internals are exposed, and closes them again. */
export function safeFlags({ permissionFlag }: NodeBinary): string[] {
  return [
    permissionFlag,
    '--disallow-code-generation-from-strings',
    '--no-addons',
    '--expose-internals',
    '--no-warnings',
  ];
}

/** The shared libraries of a binary, and its loader, as the loader itself lists them. */
export async function sharedLibraries(path: string): Promise<string[]> {
  const list = (text: string | undefined): string[] =>
    [...(text ?? '').matchAll(/(?:=> |^\s*)(\/.*) \(0x/gm)].map((match) => match[1]);
  const traced = list(await runTool(path, ['--version'], { LD_TRACE_LOADED_OBJECTS: '1' }));
  // musl ignores that variable.
  const ldd = traced.length === 0 && findTool('ldd');
  return ldd ? list(await runTool(ldd, [path])) : traced;
}
