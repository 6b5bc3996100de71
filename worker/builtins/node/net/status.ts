import { nextTick, reportError, task } from '../../../runtime/api.js';
import { internalBinding } from '../../internal/node-library/index.js';

/** libuv's number for an error's name. */
export const uv = (name: string): number => internalBinding('uv')[`UV_${name}`] as number;

/** libuv's number for a failed request. A failure that has none, such as a limit, is not the socket's: it is reported. */
export function statusOf(error: unknown): number {
  const { code } = error as { code?: string };
  const status = uv(code === 'ENOTFOUND' ? 'EAI_NONAME' : (code ?? 'EIO'));
  if (typeof status === 'number') return status;
  reportError(error);
  return uv('EIO');
}

/** Calls back as Node's event loop does: outside any promise job, and in the asynchronous context of the request. */
export function whenAnswered<T>(answer: Promise<T>, callback: (status: number, value: T) => void): void {
  const { context } = task;
  const call = (status: number, value?: T): void =>
    nextTick(() => {
      task.context = context;
      callback(status, value as T);
    });
  answer.then(
    (value) => call(0, value),
    (error) => call(statusOf(error)),
  );
}
