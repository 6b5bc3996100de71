/** Every control character but a tab and a line's end, and the marks that reorder text. */
// eslint-disable-next-line no-control-regex -- they are what it looks for
const CONTROLS = /[\0-\x08\v\f\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)/g;
/** Text is escaped in slices, as `replace` lists all its matches first and V8 aborts when that list is too long. */
const SLICE_LENGTH = 65_536;

const escapes = new Map<string, string>();

export function escapeCharacter(character: string): string {
  let escape = escapes.get(character);
  if (!escape) escapes.set(character, (escape = `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`));
  return escape;
}

/** Writes each character that the global `pattern` matches as `\uXXXX`. */
export function escapeAll(text: string, pattern: RegExp): string {
  let escaped = '';
  for (let start = 0, end; start < text.length; start = end) {
    end = start + SLICE_LENGTH;
    // A CRLF stays in one slice.
    if (text[end] === '\n') end++;
    escaped += text.slice(start, end).replace(pattern, escapeCharacter);
  }
  return escaped;
}

/** Escapes the control characters in a guest's text, so that it cannot drive a terminal. Valid JSON stays valid. */
export function printable(text: string): string {
  return escapeAll(text, CONTROLS);
}

/** Like `printable`, for text that must not pass for several lines either. */
export function oneLine(text: string): string {
  return escapeAll(printable(text), /[\r\n\u2028\u2029]/g);
}
