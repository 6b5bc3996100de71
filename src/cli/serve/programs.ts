// The server's `exec` method.
import type { ExecOptions, Supervisor } from '../../index.js';
import { RpcCode, RpcError, type Params } from './json-rpc.js';

/** A request is cancelled by its id, as any other. */
export function execProgram(supervisor: Supervisor, params: Params, signal: AbortSignal): Promise<unknown> {
  const { command, args, input = '', ...options } = params;
  const reserved = ['stdio', 'signal'].find((key) => key in options);
  if (reserved)
    throw new RpcError(
      RpcCode.invalidParams,
      `exec takes no ${reserved}: the result holds the output, and cancel stops it`,
    );
  return supervisor.exec(command as string, args as string[], { ...options, input, signal } as ExecOptions);
}
