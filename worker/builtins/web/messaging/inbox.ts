import { timers } from '../../../runtime/api.js';

export interface Letter {
  data: unknown;
  ports: object[];
}

export interface Reader {
  receive(letter: Letter): void;
  closed(): void;
}

/** The messages that wait for one port or channel. Each is delivered in a task of its own. */
export class Inbox {
  reader: Reader | undefined;
  isClosed = false;
  #letters: (Letter | undefined)[] = [];
  #next = 0;
  #isStarted = false;
  #isScheduled = false;

  put(letter: Letter): void {
    if (this.isClosed) return;
    this.#letters.push(letter);
    this.#schedule();
  }

  take(): Letter | undefined {
    const letter = this.#letters[this.#next];
    this.#letters[this.#next++] = undefined;
    if (this.#next >= this.#letters.length) this.discard();
    return letter;
  }

  discard(): void {
    this.#letters = [];
    this.#next = 0;
  }

  setStarted(isStarted: boolean): void {
    this.#isStarted = isStarted;
    this.#schedule();
  }

  /** The reader hears of it after the messages that came before. */
  close(): void {
    this.isClosed = true;
    this.#schedule();
  }

  get #hasWork(): boolean {
    return !!this.reader && (this.#letters.length > 0 ? this.#isStarted : this.isClosed);
  }

  #schedule(): void {
    if (this.#isScheduled || !this.#hasWork) return;
    timers.setImmediate(() => this.#deliver());
    this.#isScheduled = true;
  }

  #deliver(): void {
    this.#isScheduled = false;
    if (!this.#hasWork) return;
    const reader = this.reader!;
    const letter = this.take();
    if (!letter) this.reader = undefined;
    this.#schedule();
    if (letter) reader.receive(letter);
    else reader.closed();
  }
}
