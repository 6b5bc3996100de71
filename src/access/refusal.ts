/** A request that is turned down. The guest gets the code and the message; only the log gets the detail. */
export class Refusal extends Error {
  readonly code: string;
  /** Undefined for an ordinary failure, such as a missing file, which is not logged. */
  readonly detail: string | undefined;

  constructor(code: string, message: string, detail?: string) {
    super(message);
    this.code = code;
    this.detail = detail;
  }
}

export function denied(detail: string, reason?: string): Refusal {
  return new Refusal('EACCES', reason ? `permission denied (${reason})` : 'permission denied', detail);
}

export function missing(detail?: string): Refusal {
  return new Refusal('ENOENT', 'no such file or directory', detail);
}
