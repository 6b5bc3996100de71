import { define } from '../../../../src/wire/intrinsics.js';
import { builtinClass, unsupported } from '../../../runtime/api.js';

const CLASSES: Record<string, ErrorConstructor | undefined> = { RangeError, SyntaxError, TypeError };

function toString(this: Error & { code: string }): string {
  return `${this.name} [${this.code}]: ${this.message}`;
}

/** One of the outer Node's errors, as an error of this realm. */
export function rebuildError(
  className: string,
  name: string,
  message: string,
  showsCode: boolean,
  { cause, ...fields }: Record<string, unknown>,
): Error {
  if (fields.code === 'ERR_UNSUPPORTED') return unsupported(message, fields.remedy as string);
  const Type = CLASSES[className] ?? Error;
  const error =
    className === 'DOMException'
      ? new (builtinClass('', 'DOMException') as typeof DOMException)(message, name)
      : new Type(message);
  for (const [key, value] of Object.entries(fields)) define(error, key, value);
  if (cause !== undefined) define(error, 'cause', cause, false);
  if (showsCode) {
    define(error, 'toString', toString, false);
    if (typeof error.stack === 'string') error.stack = error.stack.replace(name, `${name} [${fields.code as string}]`);
  }
  return error;
}
