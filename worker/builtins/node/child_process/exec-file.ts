import { Buffer } from 'node:buffer';
import { codedError } from '../../../runtime/api.js';
import { commandFailed } from './errors.js';
import { decoded, MAX_BUFFER, OUTPUTS, parseArguments, type Callback } from './options.js';
import { ChildProcess } from './spawn.js';

export function execFile(name: string, ...rest: unknown[]): ChildProcess {
  const { args, options, cwd, callback } = parseArguments(name, rest);
  const { maxBuffer = MAX_BUFFER, encoding = 'utf8' } = options;
  const child = new ChildProcess(name, args, { ...options, stdio: 'pipe' }, cwd);
  let failure: Error | undefined;
  const outputs = OUTPUTS.map((stream) => {
    const chunks: Buffer[] = [];
    let room = maxBuffer;
    child[stream]!.on('data', (chunk: Buffer) => {
      chunks.push(chunk.subarray(0, Math.max(0, room)));
      if ((room -= chunk.length) >= 0) return;
      failure ??= codedError('ERR_CHILD_PROCESS_STDIO_MAXBUFFER', `${stream} maxBuffer length exceeded`, RangeError);
      child.kill(options.killSignal);
      child[stream]!.destroy();
    });
    return chunks;
  });
  return child
    .on('error', (error: Error) => (failure ??= error))
    .on('close', (code: number | null, signal: string | null) => {
      const [stdout, stderr] = outputs.map((chunks) => decoded(Buffer.concat(chunks), encoding));
      if (code !== 0)
        failure ??= Object.assign(commandFailed(name, args, stderr), {
          code,
          signal,
          killed: child.killed,
          cmd: [name, ...args].join(' '),
        });
      callback?.(failure ?? null, stdout, stderr);
    });
}

export const execFilePromised = (name: string, ...rest: unknown[]): Promise<unknown> =>
  new Promise((done, fail) => {
    const callback: Callback = (error, stdout, stderr) =>
      error ? fail(Object.assign(error, { stdout, stderr })) : done({ stdout, stderr });
    execFile(name, ...rest, callback);
  });
