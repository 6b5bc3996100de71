export interface Position {
  file: string;
  line: number;
  column: number;
}

/** A fault in a guest's text. The runtime rebuilds it in the guest's realm, with the position as its stack. */
export function sourceError(message: string, position: Position | undefined, code?: string): SyntaxError {
  return Object.assign(new SyntaxError(message), position, { code });
}

/** Node gives the place of a syntax error only as text: `file:line`, the source line, and carets beneath it. */
export function fromCompiler(error: unknown, file: string, arrow: unknown): unknown {
  const message = Object.getOwnPropertyDescriptor(error, 'message')?.value as unknown;
  const place = typeof arrow === 'string' && /^.*:(\d+)\n.*\n([ \t]*)/.exec(arrow.replaceAll('\r', ''));
  if (typeof message !== 'string' || !place || message.startsWith('Maximum call stack')) return error;
  return sourceError(message, { file, line: Number(place[1]), column: place[2].length + 1 });
}
