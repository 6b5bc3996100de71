import type { Output } from '../types.js';

const USUAL_LEVEL = { stdout: 'log', stderr: 'error' };

/** JSON shows the level only where the stream does not imply it. */
function toJSON(this: Output): Output {
  return { ...this, level: this.level };
}

/** `level` is not enumerable, as a listener may compare the whole object with `{ stream, text }`. */
export function withHiddenLevel({ stream, text, level }: Output): Output {
  const output = { stream, text };
  if (level) Object.defineProperty(output, 'level', { value: level, writable: true, configurable: true });
  if (level && level !== USUAL_LEVEL[stream]) Object.defineProperty(output, 'toJSON', { value: toJSON });
  return output;
}
