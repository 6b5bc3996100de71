/** Every control character but a tab and a line's end, and the marks that reorder text. */
const CONTROLS = /(?![\t\n]|\r\n)[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

export function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** A guest's text, made so that a terminal shows it and does not obey it. JSON stays JSON. */
export function printable(text: string): string {
  return text.replace(CONTROLS, escapeCharacter);
}
