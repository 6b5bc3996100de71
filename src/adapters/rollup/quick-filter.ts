// The guest tests a hook's filter. But where its patterns are known to be quick, the host can save itself the call.
import { isPlain } from '../../common/plugin-protocol.js';
import { isCheap, SHORT_INPUT } from '../gate/patterns.js';

/** False only if the guest would turn the id down. */
export type Filter = (guestId: () => string) => boolean;

const MAX_PATTERNS = 20;

const isQuick = (pattern: unknown): pattern is RegExp => pattern instanceof RegExp && isCheap(pattern);

export function quickFilter(ids: unknown): Filter {
  const { include = [], exclude = [] } = isPlain(ids) ? ids : { include: ids };
  const [wanted, unwanted] = [[include].flat(), [exclude].flat().slice(0, MAX_PATTERNS).filter(isQuick)];
  const required = wanted.length <= MAX_PATTERNS && wanted.every(isQuick) ? wanted : [];
  if (required.length + unwanted.length === 0) return () => true;
  return (guestId) => {
    const id = guestId();
    const matches = (pattern: RegExp): boolean => id.search(pattern) >= 0;
    return id.length > SHORT_INPUT || (!unwanted.some(matches) && (required.length === 0 || required.some(matches)));
  };
}
