import { encode } from '../../src/wire/encode.js';
import { charCodeAt, define, stringSlice, uncurry } from '../../src/wire/intrinsics.js';
import { Kind, NO_LIMITS } from '../../src/wire/messages.js';
import { requireAbility } from './abilities.js';
import { announceOwner, limits, side } from './requests.js';
import { outer } from './outer.js';
import { builtins } from './builtins.js';

const includes = uncurry(String.prototype.includes);
const MAX_PIECE = 256 * 1024;

/** Written at once, so that it arrives even if the guest then loops for ever. */
export function output(stream: string, text: string): void {
  requireAbility('print');
  announceOwner();
  const pieceLength = limits.messageBytes / 4 < MAX_PIECE ? limits.messageBytes >> 2 : MAX_PIECE;
  for (let start = 0; start < text.length;) {
    let end = start + pieceLength;
    const last = charCodeAt(text, end - 1);
    if (last >= 0xd800 && last < 0xdc00) end++;
    outer.send(encode(Kind.output, 0, stream, stringSlice(text, start, end), { side, limits: NO_LIMITS, root: '' }));
    outer.flush();
    start = end;
  }
}

/** Formats strings and other simple primitives itself, so that most logging never loads `util.inspect`. */
function format(args: unknown[]): string {
  let text = '';
  for (let index = 0; index < args.length; index++) {
    const value = args[index];
    const isPlain =
      typeof value === 'string'
        ? index > 0 || args.length === 1 || !includes(value, '%')
        : typeof value === 'boolean' || value == null || (typeof value === 'number' && !Object.is(value, -0));
    if (!isPlain) return builtins.format(args);
    text += `${index > 0 ? ' ' : ''}${value as string}`;
  }
  return text;
}

export const consoleState = { indent: '' };

export function printLine(stream: string, args: unknown[]): void {
  const { indent } = consoleState;
  output(stream, `${indent ? indent + format(args).replaceAll('\n', `\n${indent}`) : format(args)}\n`);
}

const STREAMS = { log: 'stdout', info: 'stdout', debug: 'stdout', dirxml: 'stdout', warn: 'stderr', error: 'stderr' };
const OTHER_METHODS = 'assert count countReset dir group groupCollapsed groupEnd table time timeEnd timeLog trace';

/** Keeps V8's object, whose remaining methods, such as `profile`, do nothing. */
export function installConsole(): void {
  for (const [name, stream] of Object.entries(STREAMS)) {
    define(console, name, { [name]: (...args: unknown[]) => printLine(stream, args) }[name]);
  }
  for (const name of OTHER_METHODS.split(' ')) {
    const method = (...args: unknown[]): void => builtins.callConsole(name, args);
    define(console, name, method);
  }
}
