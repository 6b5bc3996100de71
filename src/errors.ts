export type InterpErrorCode =
  | 'ERR_LIMIT_TIME'
  | 'ERR_LIMIT_MEMORY'
  | 'ERR_LIMIT_CPU'
  | 'ERR_LIMIT_MESSAGE'
  | 'ERR_LIMIT_HANDLES'
  | 'ERR_LIMIT_OUTPUT'
  | 'ERR_LIMIT_CALLS'
  | 'ERR_LIMIT_CHILDREN'
  | 'ERR_LIMIT_PROCESSES'
  | 'ERR_QUEUE_FULL'
  | 'ERR_CRASHED'
  | 'ERR_PROTOCOL'
  | 'ERR_EXITED'
  | 'ERR_DELETED'
  | 'ERR_CANCELLED'
  | 'ERR_DEADLOCK'
  | 'ERR_TRAPPED'
  | 'ERR_CONFINEMENT'
  | 'ERR_INVALID_OPTION'
  | 'ERR_INVALID_SOURCE'
  | 'ERR_NOT_FOUND'
  | 'ERR_NOT_CLONEABLE';

/** An error raised by the supervisor, such as a limit or a bad option. Nothing that a guest throws becomes one. */
export class InterpError extends Error {
  readonly code: InterpErrorCode;

  constructor(code: InterpErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** The guest threw. Its name, message, stack, code, cause and data fields all come from the guest and may be false. */
export class GuestError extends Error {
  declare code?: string | number;
  /** What was thrown, when that was not an error. */
  declare value?: unknown;
  [field: string]: unknown;
}

Object.defineProperty(InterpError.prototype, 'name', { value: 'InterpError', writable: true, configurable: true });

export function invalidOption(message: string): InterpError {
  return new InterpError('ERR_INVALID_OPTION', message);
}
