import { dirname } from 'node:path';

/** The folder itself, then each one above it. */
export function* ancestors(dir: string): Generator<string> {
  for (let current = dir; ; current = dirname(current)) {
    yield current;
    if (dirname(current) === current) return;
  }
}
