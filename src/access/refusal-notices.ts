// Tools swallow errors, and then build something else. So the host can ask to be told what a guest was refused.
import { Refusal, type Notice } from './refusal.js';

const MAX_NOTICES = 100;

export class RefusalNotices {
  readonly listeners = new Set<(notice: Notice) => void>();
  readonly #told = new Set<string>();

  /** Takes any error. */
  note(error: unknown): void {
    if (this.listeners.size === 0 || this.#told.size >= MAX_NOTICES || !(error instanceof Refusal)) return;
    const notice = error.notice?.();
    const key = notice && `${notice.kind} ${notice.subject}`;
    if (!key || this.#told.has(key)) return;
    this.#told.add(key);
    for (const listener of this.listeners) listener(notice);
  }
}
