import { expect, test } from 'vitest';
import { cli, folder, has } from '../support/index.js';

test.each([
  ['2n ** 64n', '18446744073709551616n\n'],
  ['[new String("a")]', "[ [String: 'a'] ]\n"],
  ['[new String("a".repeat(3e7))]', '[object: too large to show]\n'],
  ['1n << 40_000_000n', '[bigint: too large to show]\n'],
  ['let a = [1]; for (let i = 0; i < 5; i++) a = Array(100).fill(a); ({ a })', '{ a: [Array] }\n'],
])('%s is shown as far as time allows', async (code, shown) => {
  expect(await cli(['eval', code])).toMatchObject({ exitCode: 0, stdout: shown });
});

test('an error is cut short', async () => {
  const { exitCode, stderr } = await cli(['eval', 'throw new Error("\\x7f".repeat(2 ** 23))']);
  expect([exitCode, stderr.slice(0, 13), stderr.length < 2 ** 23]).toEqual([1, 'Error: \\u007f', true]);
});

test('escaping keeps every CRLF of a long text', async () => {
  const { stdout } = await cli(['eval', '"\\0" + "\\r\\n".repeat(100_000)']);
  expect(stdout === `\\u0000${'\r\n'.repeat(100_000)}\n`).toBe(true);
});

test.runIf(has('echo'))('an argument that makes a pattern of the policy backtrack without end is refused', async () => {
  const cwd = folder({ 'policy.json': { exec: [{ name: 'echo', command: 'echo', args: ['(a+)+'] }] } });
  const code = `["a".repeat(80) + "!", "aaa"].map((word) => {
    try { return String(require("child_process").execFileSync("echo", [word])) } catch (error) { return error.code }
  })`;
  const { stdout } = await cli(['eval', '--json', '--policy', 'policy.json', code], { cwd });
  expect(JSON.parse(stdout)).toEqual(['EACCES', 'aaa\n']);
});
