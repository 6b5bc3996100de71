// Node starts the stack of an error from `vm` with an "arrow": the place, the source line and a caret beneath it.
import type { VmSource } from '../../../../src/wire/bridge.js';
import { brandOf, callContexts } from '../../../runtime/api.js';

const decorated = new WeakSet<object>();

function decorate(error: Error, arrow: string): void {
  decorated.add(error);
  Reflect.set(error, 'stack', `${arrow}\n${error.stack}`);
}

/** `failure` is what the outer realm says of a text that does not compile. */
export function syntaxError(failure: string, context: object | undefined): Error {
  const [message, arrow] = JSON.parse(failure) as string[];
  const error = new (context ? callContexts('syntaxErrorOf', context) : SyntaxError)(message);
  if (arrow) decorate(error, arrow);
  return error;
}

/** V8 does not tell us where a value was thrown, so the arrow is to where the error was made, if in this script. */
export function pointToSource(thrown: unknown, [source, filename, lineOffset, columnOffset]: VmSource): void {
  if (Object(thrown) !== thrown || brandOf(thrown as object) !== 'error' || decorated.has(thrown as object)) return;
  const { stack } = thrown as Error;
  const frames = typeof stack === 'string' ? stack.matchAll(/^ {4}at (.*):(\d+):(\d+)\)?$/gm) : [];
  const [top] = frames;
  if (!top || !(top[1] === filename || top[1].endsWith(`(${filename}`))) return;
  const index = Number(top[2]) - 1 - lineOffset;
  const line = source.split(/\r\n|[\n\r\u2028\u2029]/, index + 1)[index];
  if (line === undefined) return;
  const before = line.slice(0, Number(top[3]) - 1 - (index === 0 ? columnOffset : 0)).replace(/\bthrow\s*$/, '');
  decorate(thrown as Error, `${filename}:${top[2]}\n${line}\n${before.replace(/[^\t]/g, ' ')}^\n`);
}
