import { isUtf8 } from 'node:buffer';

export class NotText extends Error {}

const FIX = 'save the file as UTF-8';

/**
 * A text file as UTF-8 with no byte order mark. With `asNodeDoes`, bytes that are not UTF-8 pass, to be read as
 * U+FFFD: published packages have them in comments.
 */
export function toUtf8(bytes: Buffer, asNodeDoes = false): Buffer {
  const mark = bytes.subarray(0, 4).toString('hex');
  if (mark === 'fffe0000' || mark === '0000feff') throw new NotText(`it is UTF-32; ${FIX}`);
  if (mark.startsWith('fffe') || mark.startsWith('feff')) {
    const body = Buffer.from(bytes.subarray(2));
    const text = body.length % 2 === 0 && (mark.startsWith('feff') ? body.swap16() : body).toString('utf16le');
    if (text === false || !text.isWellFormed())
      throw new NotText(`it is marked as UTF-16 but is not valid UTF-16; ${FIX}`);
    return Buffer.from(text);
  }
  const body = mark.startsWith('efbbbf') ? bytes.subarray(3) : bytes;
  if (asNodeDoes) return body;
  if (body[0] === 0 || body[1] === 0) throw new NotText(`it is binary, or UTF-16 without a byte order mark; ${FIX}`);
  if (!isUtf8(body)) throw new NotText(`it is not valid UTF-8 (line ${firstBadLine(body)}); ${FIX}`);
  return body;
}

/** Finds the first line that is not UTF-8 by binary search, which takes a few passes however many lines there are. */
function firstBadLine(bytes: Buffer): number {
  let good = 0;
  for (let bad = bytes.length; ;) {
    const middle = bytes.indexOf(10, (good + bad) >> 1) + 1;
    const cut = middle > good && middle < bad ? middle : bytes.lastIndexOf(10, Math.max(bad - 2, 0)) + 1;
    if (cut <= good || cut >= bad) break;
    if (isUtf8(bytes.subarray(good, cut))) good = cut;
    else bad = cut;
  }
  let line = 1;
  for (let index = 0; index < good; index++) if (bytes[index] === 10) line++;
  return line;
}
