import { now } from '../../../runtime/api.js';

/** What a server needs to know of a connection's parser. */
export interface Progress {
  /** When the message that is being read began. Undefined between messages. */
  startedAt: number | undefined;
  hasHead: boolean;
}

export class ConnectionsList {
  readonly parsers = new Map<object, Progress>();
  readonly #reported = new WeakMap<Progress, number>();

  #where(test: (progress: Progress) => boolean): object[] {
    return [...this.parsers].filter(([, progress]) => test(progress)).map(([parser]) => parser);
  }

  all(): object[] {
    return [...this.parsers.keys()];
  }

  idle(): object[] {
    return this.#where(({ startedAt }) => startedAt === undefined);
  }

  active(): object[] {
    return this.#where(({ startedAt }) => startedAt !== undefined);
  }

  /** Each late message is reported once. */
  expired(headMs: number, requestMs: number): object[] {
    if (requestMs > 0 && headMs > requestMs) [headMs, requestMs] = [requestMs, headMs];
    const time = now();
    return this.#where((progress) => {
      const { startedAt, hasHead } = progress;
      if (startedAt === undefined || this.#reported.get(progress) === startedAt) return false;
      const exceeds = (ms: number): boolean => ms > 0 && time - startedAt > ms;
      const isLate = (!hasHead && exceeds(headMs)) || exceeds(requestMs);
      if (isLate) this.#reported.set(progress, startedAt);
      return isLate;
    });
  }
}
