/** Not a WeakMap, which is slow with a fresh signal for each call. An entry goes with its last listener. */
const entries = new Map<AbortSignal, { fire: () => void; all: Set<() => void> }>();

/** One listener on a signal however many calls share it, or Node would warn of a leak. Gives the way to stop. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let entry = entries.get(signal);
  if (!entry) {
    const all = new Set<() => void>();
    entry = { all, fire: () => all.forEach((each) => each()) };
    signal.addEventListener('abort', entry.fire);
    entries.set(signal, entry);
  }
  const { all, fire } = entry;
  all.add(listener);
  return () => {
    if (!all.delete(listener) || all.size > 0) return;
    entries.delete(signal);
    signal.removeEventListener('abort', fire);
  };
}
