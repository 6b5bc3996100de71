import { errors } from 'safe-interp:node-facts';

/**
 * Builds Node's system error from the supervisor's error code. `subject` is the path or address as the guest gave it.
 */
export function systemError(error: unknown, syscall: string, subject: string, fields: object = {}): unknown {
  const { code, message } = error as { code?: string; message: string };
  const known =
    errors[code ?? ''] ?? (code === 'EDQUOT' ? [-122, message] : code === 'ENOTFOUND' ? [-3008, message] : undefined);
  if (!known) return error;
  const description = message === code ? known[1] : message;
  const text =
    'path' in fields || subject === ''
      ? `${code}: ${description}, ${syscall} ${subject}`
      : `${syscall} ${code} ${subject}`;
  return Object.assign(new Error(text.trim()), { errno: known[0], code, syscall }, fields);
}
