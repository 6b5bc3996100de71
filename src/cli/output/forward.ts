// Passes on what a guest prints, and says what it was refused.
import { oneLine, printable } from '../../common/terminal.js';
import type { Interp } from '../../index.js';
import { onRefusal, type Notice } from '../../tooling.js';
import type { Flags } from '../arguments/flags.js';
import type { RealPaths } from '../project/real-paths.js';
import { Backlog } from './backlog.js';
import { withFlags } from './flag-hints.js';

type Stream = 'stdout' | 'stderr';

/** How long the beginning of a path waits for its rest. */
const HOLD_MS = 100;
const SLICE_LENGTH = 65_536;
/** Some tools colour their output whatever NO_COLOR says, which is unreadable once it is escaped. */
// eslint-disable-next-line no-control-regex -- it is what it looks for
const COLOUR = /\x1b\[[\d;]{0,32}m/g;

/** In slices, as `replace` lists all its matches first and V8 aborts when that list is too long. */
function withoutColours(text: string): string {
  let plain = '';
  for (let start = 0, end; start < text.length; start = end) {
    end = text.indexOf('\x1b', start + SLICE_LENGTH);
    if (end < 0) end = text.length;
    plain += text.slice(start, end).replace(COLOUR, '');
  }
  return plain;
}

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
    // With no project, what a flag cannot allow is left to the log, and --verbose prints it all.
    const isNews = (message: string): boolean => flags.project || (!flags.verbose && withFlags(message) !== message);
    onRefusal(interp, (notice) => isNews(notice.message) && this.say(this.#explain(notice)), { everyVariable: true });
  }

  /** No flag names the guest's own Node, or a program by its token path. */
  #explain({ kind, subject, message }: Notice): string {
    if (!this.#paths || kind !== 'exec' || !/^\/(node$|\$p)/.test(subject)) return message;
    const program = subject === '/node' ? 'another Node' : `"${oneLine(this.#paths.toReal(subject))}"`;
    return `run ${program}: an interpreter cannot start it; if the tool needs that, use safe-interp exec`;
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
    const shown = raw ? text : printable(this.#paths ? withoutColours(text) : text);
    this.#hasEscaped ||= stream === 'stdout' && shown !== text;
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
      this.say('colours were dropped from the output, or control characters escaped; to keep them, pass --raw');
    this.#hasEscaped = false;
  }
}
