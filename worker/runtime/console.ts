import { encode } from '../../src/wire/encode.js';
import { apply, charCodeAt, define, SafeMap, stringSlice, uncurry } from '../../src/wire/intrinsics.js';
import { Kind, LEVELS, NO_LIMITS } from '../../src/wire/messages.js';
import { requireAbility } from './abilities.js';
import { announceOwner, limits, side } from './requests.js';
import { outer } from './outer.js';
import { builtins } from './builtins.js';

const includes = uncurry(String.prototype.includes);
const MAX_PIECE = 256 * 1024;
const levelNumbers = new SafeMap<string | undefined, number>();
LEVELS.forEach((level, index) => levelNumbers.set(level, index + 1));

/** Written at once, so that it arrives even if the guest then loops for ever. */
export function output(stream: string, text: string, method?: string): void {
  requireAbility('print');
  announceOwner();
  const level = levelNumbers.get(method) ?? 0;
  const pieceLength = limits.messageBytes / 4 < MAX_PIECE ? limits.messageBytes >> 2 : MAX_PIECE;
  for (let start = 0; start < text.length;) {
    let end = start + pieceLength;
    const last = charCodeAt(text, end - 1);
    if (last >= 0xd800 && last < 0xdc00) end++;
    outer.send(
      encode(Kind.output, level, stream, stringSlice(text, start, end), { side, limits: NO_LIMITS, root: '' }),
    );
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

/** `method` is the one of `console` that is running. */
export const consoleState = { indent: '', method: undefined as string | undefined };

export function printLine(stream: string, args: unknown[], method = consoleState.method): void {
  const { indent } = consoleState;
  output(stream, `${indent ? indent + format(args).replaceAll('\n', `\n${indent}`) : format(args)}\n`, method);
}

/** The outermost method gives the level, as one may print through another. */
function asMethod(name: string, print: () => void): void {
  const { method } = consoleState;
  consoleState.method ??= name;
  try {
    print();
  } finally {
    consoleState.method = method;
  }
}

/** A trusted guest keeps Node's own console, which prints through `process.stdout` and `process.stderr`. */
export function labelNodeConsole(): void {
  for (const name of LEVELS) {
    const print = console[name];
    define(console, name, { [name]: (...args: unknown[]) => asMethod(name, () => apply(print, console, args)) }[name]);
  }
}

const STREAMS = { log: 'stdout', info: 'stdout', debug: 'stdout', dirxml: 'stdout', warn: 'stderr', error: 'stderr' };
const OTHER_METHODS = 'assert count countReset dir group groupCollapsed groupEnd table time timeEnd timeLog trace';

/** Keeps V8's object, whose remaining methods, such as `profile`, do nothing. */
export function installConsole(): void {
  for (const [name, stream] of Object.entries(STREAMS)) {
    define(console, name, { [name]: (...args: unknown[]) => printLine(stream, args, name) }[name]);
  }
  for (const name of OTHER_METHODS.split(' ')) {
    const method = (...args: unknown[]): void => asMethod(name, () => builtins.callConsole(name, args));
    define(console, name, method);
  }
}
