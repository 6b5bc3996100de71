const quantile = (samples, share) => samples.toSorted((a, b) => a - b)[Math.round(share * (samples.length - 1))];
export const median = (samples) => quantile(samples, 0.5);
export const rounded = (value) => Number(value.toPrecision(3));

/** Gives the milliseconds that `work` took. `check` is not timed. */
export async function timed(work, check) {
  const start = performance.now();
  const result = await work();
  const ms = performance.now() - start;
  await check(result);
  return ms;
}

/** Each contender is a function that prepares it, and gives `{ sample, close }`, or nothing if it is not installed. */
export async function measure({ contenders, rounds }) {
  const running = [];
  for (const [name, prepare] of Object.entries(contenders)) {
    const ready = await prepare();
    if (ready) running.push({ name, samples: [], ...ready });
  }
  // The first round warms up. The order turns, so that nobody always follows the same neighbour.
  for (let round = 0; round <= rounds; round++) {
    for (const contender of [...running.slice(round % running.length), ...running.slice(0, round % running.length)]) {
      globalThis.gc();
      const sample = await contender.sample();
      if (round > 0) contender.samples.push(sample);
    }
  }
  for (const { close } of running) await close?.();
  return Object.fromEntries(running.map(({ name, samples }) => [name, samples]));
}

export function report({ title, unit, targets }, results) {
  const ours = median(results['safe-interp']);
  console.log(`${title} (${unit}; median, quartiles, and safe-interp's ratio to it)`);
  for (const [name, samples] of Object.entries(results)) {
    const [ratio, target] = [ours / median(samples), targets[name]];
    const met = target?.plus ? ours <= median(samples) + target.plus : ratio <= target;
    const verdict = target
      ? `target ${target.plus ? `+${target.plus}` : `≤ ${rounded(target)}`}: ${met ? 'met' : 'MISSED'}`
      : '';
    const spread = `${rounded(quantile(samples, 0.25))}–${rounded(quantile(samples, 0.75))}`;
    console.log(
      `  ${name.padEnd(22)}${String(rounded(median(samples))).padStart(8)}  ${spread.padEnd(16)}${ratio.toFixed(2).padStart(6)}  ${verdict}`,
    );
  }
  for (const name of Object.keys(targets).filter((peer) => !results[peer]))
    console.log(`  ${name.padEnd(22)}not installed`);
  console.log();
}
