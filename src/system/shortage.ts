// A host that has run out of descriptors, processes or memory fails the one call, and concludes nothing from it.
import { errorCode } from '../common/error-fields.js';
import { InterpError } from '../errors.js';

const SHORTAGES = [
  { code: 'EMFILE', what: 'file descriptors', fix: 'ulimit -n', text: /Too many open files(?! in)|: Error 24\b/i },
  { code: 'ENFILE', what: 'open files', fix: 'fs.file-max', text: /Too many open files in system|: Error 23\b/i },
  {
    code: 'EAGAIN',
    what: 'processes or threads',
    fix: 'ulimit -u',
    text: /Resource temporarily unavailable|(Cannot|can't) fork|(uv_thread|pthread)_create/i,
  },
  { code: 'ENOMEM', what: 'memory', fix: 'its memory limit', text: /Cannot allocate memory/i },
];

export class Shortage extends InterpError {
  readonly errno: string;

  constructor({ code, what, fix }: (typeof SHORTAGES)[number], cause?: unknown) {
    super('ERR_CRASHED', `the host has run out of ${what} (${code}); try again later, or raise ${fix}`, { cause });
    this.errno = code;
  }
}

/** Call first in a `catch` that would otherwise take the error to mean "there is no such thing". */
export function throwIfShortage(error: unknown): void {
  if (error instanceof Shortage) throw error;
  const kind = SHORTAGES.find(({ code }) => code === errorCode(error));
  if (kind) throw new Shortage(kind, error);
}

/** The same for what a failed program wrote. With no environment, programs write in English. */
export function throwIfReportsShortage(output: string): void {
  const kind = SHORTAGES.find(({ code, text }) => output.includes(code) || text.test(output));
  if (kind) throw new Shortage(kind);
}
