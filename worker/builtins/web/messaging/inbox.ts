import { timers } from '../../../runtime/api.js';

export interface Letter {
  data: unknown;
  ports: object[];
}

export interface Reader {
  receive(letter: Letter): void;
  closed(): void;
}

/** Stands for the other end where that may be in another thread. The supervisor then holds the messages. */
export interface FarEnd {
  hasNews: boolean;
  post(value: unknown, transfer: object[]): void;
  /** Closes the inbox if the other end is closed and nothing is left. */
  take(wantsMessage: boolean): Letter | undefined;
  setRefed(isRefed: boolean): void;
  close(): void;
}

/** The messages that wait for one port or channel. Each is delivered in a task of its own. */
export class Inbox {
  reader: Reader | undefined;
  far: FarEnd | undefined;
  isClosed = false;
  #isRefed = false;
  #letters: (Letter | undefined)[] = [];
  #next = 0;
  #isStarted = false;
  #isScheduled = false;

  put(letter: Letter): void {
    if (this.isClosed) return;
    this.#letters.push(letter);
    this.#schedule();
  }

  get letters(): Letter[] {
    return this.#letters.slice(this.#next) as Letter[];
  }

  /** It counts as pending work only with a far end: otherwise nothing but this thread could write to it. */
  get isRefed(): boolean {
    return this.#isRefed;
  }

  set isRefed(isRefed: boolean) {
    this.#isRefed = isRefed;
    this.far?.setRefed(isRefed);
  }

  wake(): void {
    this.#schedule();
  }

  take(): Letter | undefined {
    if (this.#letters.length === 0) return this.far?.take(true);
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
    if (this.far && isStarted) this.far.hasNews = true;
    this.#schedule();
  }

  /** The reader hears of it after the messages that came before. */
  close(): void {
    this.isClosed = true;
    this.#schedule();
  }

  get #hasWork(): boolean {
    return !!this.reader && (this.#letters.length > 0 ? this.#isStarted : (this.far?.hasNews ?? this.isClosed));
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
    const letter = this.#isStarted ? this.take() : this.far?.take(false);
    if (!letter && this.far) return;
    if (!letter) this.reader = undefined;
    this.#schedule();
    if (letter) reader.receive(letter);
    else reader.closed();
  }
}
