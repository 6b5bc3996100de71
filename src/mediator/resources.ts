import { explained, Refusal } from '../access/refusal.js';

/** How many of each one interpreter may have at once. `pipe` is a program's standard stream. */
const MOST = { file: 64, socket: 256, server: 32, program: 8, pipe: 96, watcher: 2048 };
export type ResourceKind = keyof typeof MOST;

export interface Resource {
  readonly kind: ResourceKind;
  close(): unknown;
}

/** What the supervisor holds open for one guest. */
export class Resources {
  readonly #open = new Map<number, Resource>();
  readonly #closing = new Set<Promise<unknown>>();
  /** An interpreter and its workers share the limits, and the numbers, which begin above the standard streams'. */
  readonly #shared: { lastId: number; threads: Set<Resources> };
  #isClosed = false;

  constructor(parentThread?: Resources) {
    this.#shared = parentThread ? parentThread.#shared : { lastId: 2, threads: new Set() };
  }

  ofKind(kind: ResourceKind): [number, Resource][] {
    return [...this.#open].filter(([, resource]) => resource.kind === kind);
  }

  hasRoom(kind: ResourceKind, wanted = 1): boolean {
    for (const thread of this.#shared.threads) wanted += thread.ofKind(kind).length;
    return wanted <= MOST[kind];
  }

  /** Call before opening anything, so that a refusal leaves nothing to undo. */
  requireRoom(kind: ResourceKind, wanted = 1): void {
    if (this.#isClosed) throw new Refusal('EBADF', 'the interpreter has ended');
    if (!this.hasRoom(kind, wanted)) {
      const message = `too many open ${kind}s (the limit is ${MOST[kind]})`;
      throw explained(kind === 'program' ? 'EAGAIN' : 'EMFILE', message);
    }
  }

  add(resource: Resource): number {
    this.#shared.threads.add(this);
    this.#open.set(++this.#shared.lastId, resource);
    return this.#shared.lastId;
  }

  has(id: number): boolean {
    return this.#open.has(id);
  }

  get<T extends Resource>(id: number, Type: abstract new (...args: never[]) => T): T {
    const resource = this.#open.get(id);
    if (!(resource instanceof Type)) throw new Refusal('EBADF', 'bad file descriptor');
    return resource;
  }

  close(id: number): void {
    const resource = this.#open.get(id);
    this.#open.delete(id);
    try {
      // A promise is made only if there is something to wait for, as a blocked host could not free it.
      const work = resource?.close();
      if (!(work instanceof Promise)) return;
      const closing: Promise<unknown> = work.catch(() => {}).finally(() => this.#closing.delete(closing));
      this.#closing.add(closing);
    } catch {
      // There is nobody left to tell.
    }
  }

  async closeAll(): Promise<void> {
    this.#isClosed = true;
    for (const id of [...this.#open.keys()]) this.close(id);
    this.#shared.threads.delete(this);
    await Promise.all(this.#closing);
  }
}
