import type { Output } from '../types.js';

const USUAL_LEVEL = { stdout: 'log', stderr: 'error' };

/** JSON shows the level only where the stream does not imply it. */
function toJSON(this: Output): Output {
  return { ...this, level: this.level };
}

/** For listeners from before there were levels, which may compare or copy the whole object. */
export function withHiddenLevel({ stream, text, level }: Output): Output {
  const output = { stream, text };
  if (level) Object.defineProperty(output, 'level', { value: level, writable: true, configurable: true });
  if (level && level !== USUAL_LEVEL[stream]) Object.defineProperty(output, 'toJSON', { value: toJSON });
  return output;
}
