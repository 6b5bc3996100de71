import { nextTick } from '../../../runtime/api.js';
import { nodeError, validators } from './checks.js';

type Warning = Error & { code?: string; detail?: string };
interface WarningOptions {
  type?: unknown;
  code?: unknown;
  ctor?: unknown;
  detail?: unknown;
}

/** `emitWarning` takes an object, or a type and a code, either of which the constructor may stand in for. */
function optionsOf([type, code, ctor]: unknown[]): WarningOptions {
  if (typeof type === 'function') return { ctor: type };
  const isObject = typeof type === 'object' && type !== null && !Array.isArray(type);
  const options: WarningOptions = isObject
    ? { ...type, type: (type as WarningOptions).type || undefined }
    : { type, code, ctor };
  return typeof options.code === 'function' ? { ...options, code: undefined, ctor: options.code } : options;
}

/** Adds `emitWarning`, and the listener that prints warnings. */
export function addWarnings(process: NodeJS.Process & { traceProcessWarnings?: boolean }): void {
  function emitWarning(given: unknown, ...rest: unknown[]): void {
    const { type = 'Warning', code, ctor, detail } = optionsOf(rest);
    if (typeof type !== 'string') validators().validateString(type, 'type');
    if (code !== undefined) validators().validateString(code, 'code');
    if (typeof given !== 'string' && !(given instanceof Error))
      throw nodeError('ERR_INVALID_ARG_TYPE', 'warning', ['Error', 'string'], given);
    let warning = given as Warning;
    if (typeof given === 'string') {
      warning = Object.assign(
        new Error(given),
        { name: (type as string) || 'Warning' },
        code === undefined ? {} : { code: code as string },
        typeof detail === 'string' ? { detail } : {},
      );
      Error.captureStackTrace(warning, (ctor as () => void) ?? emitWarning);
    }
    const isDeprecation = warning.name === 'DeprecationWarning';
    if (isDeprecation && process.noDeprecation) return;
    nextTick(() => {
      if (isDeprecation && process.throwDeprecation) throw warning;
      process.emit('warning', warning);
    });
  }

  let hasHinted = false;
  function onWarning(warning: Warning): void {
    const isDeprecation = warning instanceof Error && warning.name === 'DeprecationWarning';
    if (!(warning instanceof Error) || (isDeprecation && process.noDeprecation)) return;
    const isTraced = process.traceProcessWarnings || (isDeprecation && process.traceDeprecation);
    const summary =
      typeof warning.toString === 'function' ? warning.toString() : Error.prototype.toString.call(warning);
    const lines = [
      `(node:${process.pid}) ${warning.code ? `[${warning.code}] ` : ''}${(isTraced && warning.stack) || summary}`,
    ];
    if (typeof warning.detail === 'string') lines.push(warning.detail);
    if (!isTraced && !hasHinted)
      lines.push(
        `(Use \`node --trace-${isDeprecation ? 'deprecation' : 'warnings'} ...\` to show where the warning was created)`,
      );
    hasHinted ||= !isTraced;
    try {
      process.stderr.write(`${lines.join('\n')}\n`);
    } catch {
      // The mask denies printing, and a warning must not become an error.
    }
  }

  process.emitWarning = emitWarning;
  if (process.env.NODE_NO_WARNINGS !== '1') process.on('warning', onWarning);
}
