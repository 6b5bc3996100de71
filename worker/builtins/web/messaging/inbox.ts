import { finishTask, now, task, timers } from '../../../runtime/api.js';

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
  /** Makes the running code descend from the call that its messages belong to. */
  enter(): void;
  setRefed(isRefed: boolean): void;
  close(): void;
}

/** Messages from other threads are delivered in one turn for this long. A turn is under one deadline, so it is short. */
const FAR_BATCH_MS = 10;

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
    const { owner } = task;
    // Another thread's message belongs to no call yet, so no interruption may drop it.
    if (this.far) task.owner = 0;
    try {
      timers.setImmediate(() => this.#deliverSome());
    } finally {
      task.owner = owner;
    }
    this.#isScheduled = true;
  }

  #deliverSome(): void {
    this.#isScheduled = false;
    const until = now() + FAR_BATCH_MS;
    try {
      while (this.#hasWork) {
        this.#deliver();
        if (!this.far || now() > until) break;
        finishTask();
      }
    } finally {
      this.#schedule();
    }
  }

  #deliver(): void {
    this.far?.enter();
    const reader = this.reader!;
    const letter = this.#isStarted ? this.take() : this.far?.take(false);
    if (!letter && this.far) return;
    if (!letter) this.reader = undefined;
    if (!this.far) this.#schedule();
    if (letter) reader.receive(letter);
    else reader.closed();
  }
}
