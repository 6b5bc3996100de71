// How a token is written: `$p(:0:)` for a numbered folder, `$p_name` for a named one. No other file knows the form.
import { uncurry } from './intrinsics.js';

const exec = uncurry(RegExp.prototype.exec);
const TOKEN_PATH = /^\/?(\$p(?:\(:(?:0|[1-9]\d{0,8}):\)|_\w+))(?:\/|$)/;

export const numberedToken = (number: number): string => `$p(:${number}:)`;
export const namedToken = (name: string): string => `$p_${name}`;

/** The token that a path starts with, after an optional slash, and where the rest of the path begins. */
export function leadingToken(path: string): { token: string; restAt: number } | undefined {
  const match = exec(TOKEN_PATH, path);
  return match ? { token: match[1], restAt: match[0].length } : undefined;
}

export function isTokenPath(path: string): boolean {
  return exec(TOKEN_PATH, path) !== null;
}
