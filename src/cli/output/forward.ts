// Passes on what a guest prints, and says what it was refused.
import { printable } from '../../common/terminal.js';
import type { Interp } from '../../index.js';
import { onRefusal } from '../../tooling.js';
import type { Flags } from '../arguments/flags.js';
import type { RealPaths } from '../project/real-paths.js';
import { Backlog } from './backlog.js';
import { withFlags } from './flag-hints.js';

type Stream = 'stdout' | 'stderr';

/** How long the beginning of a path waits for its rest. */
const HOLD_MS = 100;

export class ForwardedOutput {
  readonly backlog: Backlog;
  readonly #flags: Flags;
  readonly #paths: RealPaths | undefined;
  readonly #held: Record<Stream, string> = { stdout: '', stderr: '' };
  #timer: NodeJS.Timeout | undefined;
  #hasEscaped = false;
  #isMidLine = false;

  constructor(interp: Interp, flags: Flags, paths?: RealPaths) {
    this.backlog = new Backlog(interp);
    [this.#flags, this.#paths] = [flags, paths];
    interp.on('output', ({ stream, text }) => this.#take(stream, text));
    // The log has these already.
    if (flags.project || !flags.verbose) onRefusal(interp, ({ message }) => this.say(message), { everyVariable: true });
  }

  /** A line of the command's own. `message` must be printable. */
  say(message: string): void {
    this.backlog.write(process.stderr, `${this.#isMidLine ? '\n' : ''}safe-interp: ${withFlags(message)}\n`);
    this.#isMidLine = false;
  }

  #take(stream: Stream, piece: string): void {
    if (!this.#paths) return this.#write(stream, piece);
    const text = this.#held[stream] + piece;
    const end = this.#paths.unfinishedAt(text);
    this.#held[stream] = text.slice(end);
    this.#write(stream, text.slice(0, end));
    clearTimeout(this.#timer);
    if (this.#held.stdout || this.#held.stderr) this.#timer = setTimeout(() => this.#flush(), HOLD_MS);
  }

  #write(stream: Stream, given: string): void {
    if (given === '') return;
    const { json, raw } = this.#flags;
    const text = this.#paths?.toReal(given) ?? given;
    const shown = raw ? text : printable(text);
    this.#hasEscaped ||= stream === 'stdout' && shown.length !== text.length;
    if (json || stream === 'stderr') this.#isMidLine = !shown.endsWith('\n');
    this.backlog.write(process[json ? 'stderr' : stream], shown);
  }

  #flush(): void {
    clearTimeout(this.#timer);
    for (const stream of ['stdout', 'stderr'] as const) {
      this.#write(stream, this.#held[stream]);
      this.#held[stream] = '';
    }
  }

  end(): void {
    this.#flush();
    // A formatter's output is a file's next content, which must not change unnoticed.
    if (this.#hasEscaped && this.#paths)
      this.say('control characters in the output were escaped; to keep them, pass --raw');
    this.#hasEscaped = false;
  }
}
