import type { RequestName } from '../../src/wire/requests.js';
import type { Settler } from '../../src/wire/handles.js';
import { ask, askAsync, askWith, setRequestRefed, type Asked } from '../runtime/api.js';
import { chunksOf } from './chunks.js';

/** The guest's end of a stream that the supervisor holds. */
export class RemoteStream {
  readonly id: number;
  isClosed = false;
  readonly #pending = new Set<Asked<unknown>>();
  #lastRead = 0;
  #refed = true;

  constructor(id: number) {
    this.id = id;
  }

  async ask<T>(name: RequestName, ...args: unknown[]): Promise<T> {
    const asked = askAsync<T>(name, this.id, ...args);
    asked.setRefed(this.#refed);
    this.#pending.add(asked);
    try {
      return await asked;
    } finally {
      this.#pending.delete(asked);
    }
  }

  read(): Promise<Buffer | null> {
    return this.ask('streamRead');
  }

  /** As `read`, with no promise. */
  readWith(settler: Settler): void {
    this.#lastRead = askWith(settler, 'streamRead', [this.id]);
    if (!this.#refed) setRequestRefed(this.#lastRead, false);
  }

  async write(bytes: Uint8Array): Promise<void> {
    for (const chunk of chunksOf(bytes)) await this.ask('streamWrite', chunk);
  }

  end(): Promise<void> {
    return this.ask('streamEnd');
  }

  setRefed(refed: boolean): void {
    this.#refed = refed;
    setRequestRefed(this.#lastRead, refed);
    if (this.#pending.size > 0) for (const asked of this.#pending) asked.setRefed(refed);
  }

  close(): void {
    if (!this.isClosed) ask('streamClose', this.id);
    this.isClosed = true;
  }
}
