import { InterpError, invalidOption } from '../../errors.js';

/** What a family needs to know of an interpreter. */
export interface Member<Self extends Member<Self>> {
  readonly name: string;
  readonly family: Family<Self>;
  readonly alive: boolean;
  readonly ending: InterpError | undefined;
  readonly closed: Promise<unknown>;
  delete(): Promise<void>;
}

/** The children of the supervisor or of one interpreter. */
export class Family<Session extends Member<Session>> {
  /** A promise stands for one that is still starting, and holds its name. */
  readonly #members = new Map<string, Session | Promise<unknown>>();
  readonly #leaving = new Set<Promise<unknown>>();
  #ending: InterpError | undefined;

  get sessions(): Session[] {
    return [...this.#members.values()].filter((member): member is Session => !(member instanceof Promise));
  }

  get names(): string[] {
    return this.sessions.map(({ name }) => name);
  }

  /** All descendants, those that are starting or ending included. */
  get descendantCount(): number {
    return this.sessions.reduce(
      (sum, { family }) => sum + family.descendantCount,
      this.#members.size + this.#leaving.size,
    );
  }

  get hasMembers(): boolean {
    return this.#members.size > 0;
  }

  get(name: string): Session | undefined {
    const member = this.#members.get(name);
    return member instanceof Promise ? undefined : member;
  }

  *descendants(): Generator<Session> {
    for (const session of this.sessions) {
      yield session;
      yield* session.family.descendants();
    }
  }

  async add(asked: string | undefined, start: (name: string) => Promise<Session>): Promise<Session> {
    if (this.#ending) throw this.#ending;
    let name = asked;
    for (let number = 0; name === undefined; number++)
      if (!this.#members.has(`interp${number}`)) name = `interp${number}`;
    if (this.#members.has(name)) throw invalidOption(`interpreter named "${name}" already exists, cannot create`);
    const joining = start(name).then(async (session) => {
      if (this.#ending || !session.alive) {
        await session.delete();
        throw this.#ending ?? session.ending;
      }
      this.#members.set(name, session);
      return session;
    });
    this.#members.set(name, joining);
    joining.catch(() => this.#members.delete(name));
    return joining;
  }

  remove(session: Session): void {
    if (this.#members.get(session.name) !== session) return;
    this.#members.delete(session.name);
    this.#leaving.add(session.closed);
    void session.closed.then(() => this.#leaving.delete(session.closed));
  }

  /** Deletes them all and takes no more. Settles when their processes are gone. */
  async close(error: InterpError): Promise<void> {
    this.#ending ??= error;
    const endings = [...this.#members.values()].map((member) => (member instanceof Promise ? member : member.delete()));
    await Promise.allSettled([...endings, ...this.#leaving]);
  }
}
