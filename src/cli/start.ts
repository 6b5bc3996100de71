// The command's entry point. It is kept small, so that a child can be starting while the rest loads.
import { giveHeadStart } from '../process/head-start.js';

const WITH_GUEST = /^(run|eval|repl)$/;
/** These leave the child's process as it is. None lets a guest write, which would bear on where tools are taken from. */
const HARMLESS_FLAG = /^--(json|raw|verbose|time|cpu|package|access-path|permit|deny|allow-read|allow-net)(=|$)/;

async function start([name = '', ...words]: string[]): Promise<void> {
  const isUsual = WITH_GUEST.test(name) && words.every((word) => !word.startsWith('-') || HARMLESS_FLAG.test(word));
  // The library meets any failure again, and explains it.
  if (isUsual) await giveHeadStart().catch(() => {});
  await import('./main.js');
}

void start(process.argv.slice(2));
