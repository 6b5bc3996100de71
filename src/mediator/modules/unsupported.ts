import type { Guest } from '../guest.js';

const MAX_NAMES = 100;
const reported = new WeakMap<Guest, Set<string>>();

/** Logs each name once. It comes from the guest, so the log quotes it. */
export function reportUnsupported(guest: Guest, what: string): void {
  const names = reported.get(guest) ?? new Set();
  if (names.has(what) || names.size >= MAX_NAMES) return;
  reported.set(guest, names.add(what));
  const last = names.size === MAX_NAMES ? '; further such uses are not logged' : '';
  guest.log('error', `the guest used ${JSON.stringify(what)}, which a safe interpreter does not support${last}`);
}
