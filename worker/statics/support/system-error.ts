import { errors } from 'safe-interp:node-facts';

/** Dresses the mediator's bare code as the error that Node would give. `subject` is in the guest's own words. */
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
