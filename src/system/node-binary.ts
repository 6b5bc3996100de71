import { realpathSync } from 'node:fs';
import { invalidOption } from '../errors.js';
import { findProgram } from './find-program.js';
import { runTool } from './run-tool.js';

export interface NodeBinary {
  path: string;
  permissionFlag: string;
}

const ASK = `process.versions.bun || process.versions.deno ||
  JSON.stringify([process.version, process.allowedNodeEnvironmentFlags.has("--permission")])`;
const binaries = new Map<string, Promise<NodeBinary>>();

/** What the host's own executable is, unless it is plain Node. Starting it would start the application again. */
function otherRuntime(): string | undefined {
  const { electron, bun, deno, nw } = process.versions;
  const named = Object.entries({ Electron: electron, Bun: bun, Deno: deno, 'NW.js': nw }).find(([, is]) => is);
  if (named) return named[0];
  const sea = process.getBuiltinModule('node:sea') as { isSea(): boolean } | undefined;
  return 'pkg' in process || '__nexe' in process || sea?.isSea() ? 'a single executable' : undefined;
}

/** Finds the binary and asks it what it is, once. */
export async function inspectNode(execPath: string): Promise<NodeBinary> {
  const found = execPath === process.execPath ? execPath : findProgram(execPath);
  if (!found) throw notNode(execPath, 'no such program');
  let binary = binaries.get(found);
  if (!binary) {
    binaries.set(found, (binary = inspect(found)));
    binary.catch(() => binaries.delete(found));
  }
  return binary;
}

function notNode(execPath: string, reason: string): Error {
  return invalidOption(`execPath: cannot run ${execPath} as Node (${reason}); give the path of a node binary`);
}

async function inspect(execPath: string): Promise<NodeBinary> {
  const runtime = otherRuntime();
  if (runtime && (execPath === process.execPath || realpathSync(execPath) === realpathSync(process.execPath))) {
    throw invalidOption(
      `execPath is needed: this host is ${runtime}, not plain Node; give the Supervisor the path of a node binary`,
    );
  }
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
  const { status, stdout } = await runTool(execPath, ['-p', ASK]);
  const answer = /^\["(v[\d.]+)[^"]*",(true|false)/.exec(stdout);
  if (!answer) throw notNode(execPath, status === undefined ? 'it did not run to its end' : `exit status ${status}`);
  return [answer[1], answer[2] === 'true'];
}

/** The second layer. worker/outer/internals.ts says why internals are exposed, and closes them again. */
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
  const list = ({ stdout }: { stdout: string }): string[] =>
    [...stdout.matchAll(/(?:=> |^\s*)(\/.*) \(0x/gm)].map((match) => match[1]);
  const traced = list(await runTool(path, ['--version'], { env: { LD_TRACE_LOADED_OBJECTS: '1' } }));
  // musl ignores that variable.
  const ldd = traced.length === 0 && findProgram('ldd');
  return ldd ? list(await runTool(ldd, [path])) : traced;
}
