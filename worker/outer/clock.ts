import process from 'node:process';

const { hrtime } = process;
const [originSeconds, originNanoseconds] = hrtime();

/** Milliseconds since this child started. */
export function now(): number {
  const time = hrtime();
  return (time[0] - originSeconds) * 1e3 + (time[1] - originNanoseconds) / 1e6;
}
