// Whether a side polls depends on the machine's load, so each test first makes calls in quick succession, and then
// checks what must hold either way.
import { createHook } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { codeOf, delay, eventually, host, start } from '../support/index.js';

const CALLS = 800;

async function eager(options) {
  const interp = await start({ aliases: { next: (count) => count + 1, echo: (value) => value }, ...options });
  await interp.eval(`var add = (a, b) => a + b, same = (value) => echo(value),
    ask = (times) => { let count = 0; while (count < times) count = next(count); return count }`);
  return interp;
}

async function burst(interp) {
  let sum = 0;
  while (sum < CALLS) sum = await interp.call('add', [sum, 1]);
  while (sum < 2 * CALLS) sum = interp.callSync('add', [sum, 1]);
  expect(await interp.call('ask', [CALLS])).toBe(CALLS);
}

test('after a burst of calls the child sleeps in its read, and so does the host while a call is pending', async () => {
  const interp = await eager();
  await burst(interp);
  interp.eval('new Promise(() => {})').catch(() => {});
  let immediates = 0;
  const hook = createHook({ init: (_id, type) => void (immediates += Number(type === 'Immediate')) }).enable();
  onTestFinished(() => hook.disable());
  // A child that slept between reads would be switched out again and again, and one that polled would be running.
  const state = () => readFileSync(`/proc/${interp.pid}/status`, 'latin1').match(/^(State|voluntary_ctxt).*/gm);
  await eventually(async () => {
    const before = [state(), immediates];
    await delay(50);
    return `${before}` === `${[state(), immediates]}` && state()[0];
  }).toMatch(/sleeping/);
});

test('a value that is larger than the pipe crosses whole in the middle of a burst', async () => {
  const interp = await eager();
  const bytes = Buffer.alloc(3_000_000, 'abcdefg');
  for (const method of ['call', 'callSync']) {
    await burst(interp);
    expect(bytes.equals(await interp[method]('same', [bytes]))).toBe(true);
  }
});

test('a guest that is interrupted as it waits for answers goes on working', async () => {
  const interp = await eager({ limits: { onTimeout: 'interrupt' } });
  for (let round = 0; round < 5; round++)
    expect(await codeOf(interp.call('ask', [Infinity], { timeMs: 60 }))).toBe('ERR_LIMIT_TIME');
  await burst(interp);
});

test("polling leaves the stacks of the guest's errors and the host's as they were", async () => {
  const interp = await eager();
  const { stackTraceLimit } = Error;
  await burst(interp);
  expect(Error.stackTraceLimit).toBe(stackTraceLimit);
  expect(await interp.eval('(function named() { return new Error().stack })()')).toContain('at named');
});

test('a host with a frozen Error makes synchronous calls, and exits by itself', async () => {
  const { stdout, exitCode } = await host(`
    const interp = await new Supervisor().create();
    Object.freeze(Error);
    await interp.eval('var add = (a, b) => a + b');
    let sum = 0;
    while (sum < ${CALLS}) sum = interp.callSync('add', [sum, 1]);
    while (sum < ${2 * CALLS}) sum = await interp.call('add', [sum, 1]);
    console.log(sum);`);
  expect([stdout, exitCode]).toEqual([`${2 * CALLS}`, 0]);
});
