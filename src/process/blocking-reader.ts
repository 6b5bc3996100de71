// Waits for a child's bytes on the host's own thread, and always comes back in time to check the limits.
//
// The cheapest wait is a blocking read with a timeout. Node cannot give a socket one, but Perl can, at the price of a
// process. So the first waits, and all where there is no Perl, read without blocking and sleep in between. Either way a
// wait begins by polling, where that has been paying.
import { spawnSync } from 'node:child_process';
import type { Socket } from 'node:net';
import { now } from '../common/clock.js';
import { environment } from '../system/run-tool.js';
import { findLinuxTool } from '../system/wrappers.js';
import { POLL_MS, PollingPolicy } from '../wire/polling.js';
import { descriptorOf, handleOf } from '../system/descriptor.js';
import { readNow } from './read-now.js';

/** The kernel rounds the timeout up to its own tick, so a read may block for twice as long. */
const TIMEOUT_MS = 10;
const SET_TIMEOUT = `use Socket; open my $socket, '<&=', 3 or exit 1;
setsockopt $socket, SOL_SOCKET, SO_RCVTIMEO, pack 'l!l!', 0, ${TIMEOUT_MS * 1000} or exit 1`;
const PERL_MS = 200;
/** After this many answers, sleeping has cost about as much as starting Perl. */
const READS_BEFORE_TIMEOUT = 100;
/** A sleep lasts this share of the silence so far, so that it adds little to a call of any length. */
const SLEEP_SHARE = 1 / 16;
const [LEAST_SLEEP_MS, MOST_SLEEP_MS] = [0.01, 4];

let sleeper: Int32Array | undefined;

export function sleep(ms: number): void {
  Atomics.wait((sleeper ??= new Int32Array(new SharedArrayBuffer(4))), 0, 0, ms);
}

export class BlockingReader {
  readonly #socket: Socket;
  readonly #policy = new PollingPolicy();
  #reads = 0;
  #hasTimeout = false;
  #silentSince: number | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** Like `readNow`, but waits for up to `mostMs`. It may give up sooner. */
  read(mostMs: number): Buffer | null | undefined {
    const mayBlock = this.#hasTimeout && mostMs > 2 * TIMEOUT_MS;
    const since = (this.#silentSince ??= now());
    let bytes = this.#policy.shouldPoll && mostMs > POLL_MS ? this.#poll(since + POLL_MS) : undefined;
    if (bytes === undefined) bytes = mayBlock ? this.#readBlocking() : readNow(this.#socket);
    if (bytes) {
      this.#policy.record(now() - since);
      this.#silentSince = undefined;
      this.#reads++;
    } else if (bytes === undefined && !mayBlock && mostMs > 0) this.#pause(mostMs, since);
    return bytes;
  }

  /** Something has happened, so an answer may come soon. */
  expectSoon(): void {
    this.#silentSince = undefined;
  }

  #poll(until: number): Buffer | null | undefined {
    const { stackTraceLimit } = Error;
    // A read that finds nothing throws, and its stack would cost more than the read. `Error` may be frozen.
    Reflect.set(Error, 'stackTraceLimit', 0);
    try {
      let bytes: Buffer | null | undefined;
      while (bytes === undefined && now() < until) bytes = readNow(this.#socket);
      return bytes;
    } finally {
      Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    }
  }

  #readBlocking(): Buffer | null | undefined {
    const handle = handleOf(this.#socket);
    handle?.setBlocking(true);
    try {
      return readNow(this.#socket);
    } finally {
      handle?.setBlocking(false);
    }
  }

  #pause(mostMs: number, silentSince: number): void {
    if (this.#reads >= READS_BEFORE_TIMEOUT && mostMs > PERL_MS) {
      this.#reads = -Infinity;
      this.#hasTimeout = setReadTimeout(descriptorOf(this.#socket));
      return;
    }
    const share = (now() - silentSince) * SLEEP_SHARE;
    sleep(Math.min(Math.max(share, LEAST_SLEEP_MS), MOST_SLEEP_MS, mostMs));
  }
}

/** The option belongs to the host's end of the socket, so the child cannot undo it. */
function setReadTimeout(fd: number): boolean {
  try {
    const perl = findLinuxTool('perl');
    if (!perl) return false;
    const { status } = spawnSync(perl, ['-e', SET_TIMEOUT], {
      cwd: '/',
      env: environment({}),
      stdio: ['ignore', 'ignore', 'ignore', fd],
      timeout: PERL_MS,
      killSignal: 'SIGKILL',
    });
    return status === 0;
  } catch {
    return false;
  }
}
