/** Milliseconds on a steady clock. Not `performance.now`, whose first use takes milliseconds to load modules. */
export function now(): number {
  const [seconds, nanoseconds] = process.hrtime();
  return seconds * 1e3 + nanoseconds / 1e6;
}
