// Prints what processors print. Node would queue it without limit for a slow reader, and end the host if there is none.
import { printable } from '../../common/terminal.js';

type Stream = 'stdout' | 'stderr';

const MAX_UNREAD = 16 * 2 ** 20;
/** About what a stream keeps for a waiting write, besides its text. */
const WRITE_OVERHEAD = 128;
const NOTICE = "\nsafe-interp: some of the processors' output was dropped, as it was not read in time\n";

const backlogs = { stdout: { length: 0, isDropping: false }, stderr: { length: 0, isDropping: false } };

export function print({ stream, text }: { stream: Stream; text: string }): void {
  const backlog = backlogs[stream];
  const isFull = backlog.length > MAX_UNREAD;
  if (!isFull) write(stream, printable(text));
  else if (!backlog.isDropping) write(stream, NOTICE);
  backlog.isDropping = isFull;
}

function write(stream: Stream, text: string): void {
  const length = text.length + WRITE_OVERHEAD;
  backlogs[stream].length += length;
  process[stream].write(text, (error) => {
    backlogs[stream].length -= length;
    // As `console` does. The event follows this callback.
    if (error && process[stream].listenerCount('error') === 0) process[stream].once('error', () => {});
  });
}
