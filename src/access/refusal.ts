/** What a user is told of a refusal. */
export interface Notice {
  kind: 'read' | 'write' | 'net' | 'exec' | 'env';
  /** A real path, a host, or the name of a program or a variable. */
  subject: string;
  message: string;
}

/** A request that is turned down. The guest gets the code and the message; only the log gets the detail. */
export class Refusal extends Error {
  readonly code: string;
  /** Undefined for an ordinary failure, such as a missing file, which is not logged. */
  readonly detail: string | undefined;
  /** A function, as it may have to look at the disk, and mostly nobody listens. */
  notice: (() => Notice | undefined) | undefined;

  constructor(code: string, message: string, detail?: string) {
    super(message);
    this.code = code;
    this.detail = detail;
  }

  /** Marks it as one that the user should hear of. */
  about(kind: Notice['kind'], subject: string, matters = (): boolean => true): this {
    this.notice = () => (matters() ? { kind, subject, message: this.detail ?? this.message } : undefined);
    return this;
  }
}

/** The guest and the log get the same words. */
export function explained(code: string, message: string): Refusal {
  return new Refusal(code, message, message);
}

export function denied(detail: string, reason?: string): Refusal {
  return new Refusal('EACCES', reason ? `permission denied (${reason})` : 'permission denied', detail);
}

export function missing(detail?: string): Refusal {
  return new Refusal('ENOENT', 'no such file or directory', detail);
}
