import { expect, test } from 'vitest';
import { POLL_MS, PollingPolicy } from '../../src/wire/polling.ts';

const [SHORT, LONG] = [POLL_MS / 2, 10 * POLL_MS];
const WAITS = 20_000;

/** The share of waits that begin by polling. `length` gives each wait's, from whether it polls. */
function sharePolled(length, policy = new PollingPolicy()) {
  let polled = 0;
  for (let index = 0; index < WAITS; index++) {
    polled += Number(policy.shouldPoll);
    policy.record(length(policy.shouldPoll, index));
  }
  return polled / WAITS;
}

test.for([
  ['answers come at once', () => SHORT, 0.99, 1],
  ['one answer in fifty is late', (_polls, index) => (index % 50 === 0 ? LONG : SHORT), 0.95, 1],
  ['answers are always late', () => LONG, 0, 0],
  ['every third answer is late', (_polls, index) => (index % 3 === 0 ? LONG : SHORT), 0, 0.01],
  ['polling itself delays the answer, as on one core', (polls) => (polls ? POLL_MS + SHORT : SHORT), 0, 0.01],
])('the share of waits that poll, when %s', ([, length, least, most]) => {
  const share = sharePolled(length);
  expect(share).toBeGreaterThanOrEqual(least);
  expect(share).toBeLessThanOrEqual(most);
});

test('polling stops when answers turn late, and comes back when it pays again', () => {
  const policy = new PollingPolicy();
  sharePolled(() => SHORT, policy);
  expect(sharePolled(() => LONG, policy) * WAITS).toBeLessThanOrEqual(2);
  sharePolled((polls) => (polls ? LONG : SHORT), policy);
  expect(sharePolled(() => SHORT, policy)).toBeGreaterThan(0.9);
});
