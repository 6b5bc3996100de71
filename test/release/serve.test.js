import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { cli, eventually, ROOT } from '../support/index.js';

test('every method, notification, value tag and error code of the stdio server', async () => {
  const server = cli(['serve', '--stdio', '--verbose'], { cwd: ROOT });
  onTestFinished(() => (server.stdin.end(), server));
  const send = (message) => server.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n`);
  const waiting = new Map();
  const heard = [];
  createInterface({ input: server.stdout }).on('line', (line) => {
    const message = JSON.parse(line);
    const { id, method, params } = message;
    if (method === 'alias')
      send(
        params.name === 'fail'
          ? { id, error: { code: 1, message: 'no' } }
          : { id, result: [params.interp, ...params.args] },
      );
    else if (waiting.has(id)) waiting.get(id)(message);
    else heard.push(message);
  });
  let lastId = 0;
  const reply = (method, params) =>
    new Promise((resolve) => {
      waiting.set(++lastId, resolve);
      send({ id: lastId, method, params });
    });
  const result = async (method, params) => {
    const { error, result } = await reply(method, { interp: 'a', ...params });
    return error ? { error } : result;
  };
  const hears = (message) => eventually(() => heard).toContainEqual(expect.objectContaining(message));
  const notified = (method, params) => hears({ method, params: expect.objectContaining({ interp: 'a', ...params }) });

  const options = { name: 'a', packages: ['semver'], aliases: ['echo', 'fail'], limits: { onTimeout: 'interrupt' } };
  expect(await reply('create', options)).toMatchObject({
    jsonrpc: '2.0',
    result: { interp: 'a', pid: expect.any(Number), confinement: { os: expect.any(String) } },
  });
  const { inc } = await result('import', { specifier: 'semver', timeMs: 20_000 });
  expect(inc).toEqual({ $function: expect.any(Number) });
  const values = [
    { $bytes: 'aGk=' },
    { $bigint: '-1' },
    ...['NaN', 'Infinity', '-Infinity'].map(($number) => ({ $number })),
    { $date: '2020-01-01T00:00:00.000Z' },
    { $date: null },
    { $regexp: '/a/g' },
    { $map: [[1, 2]] },
    { $set: [1] },
    { $error: { name: 'Error', message: 'no' } },
    { $object: { $bytes: 1 } },
    inc,
  ];
  const kinds = 'Uint8Array BigInt Number Number Number Date Date RegExp Map Set Error Object'.split(' ');
  const failed = (code, data) => ({ error: { code, message: expect.any(String), ...(data && { data }) } });
  for (const [method, params, expected] of [
    ['set', { name: 'values', value: values }, null],
    ['get', { name: 'values' }, values],
    ['eval', { code: 'values.slice(0, -1).map((value) => ({}).toString.call(value).slice(8, -1))' }, kinds],
    [
      'eval',
      { code: 'var a = [undefined, Promise.resolve()]; a.push(a); a' },
      [null, { $unsupported: expect.any(String) }, { $unsupported: 'a cycle' }],
    ],
    ['call', { name: 'Math.max', args: [1, 2], timeMs: 20_000 }, 2],
    ['call', { function: inc, args: ['1.0.0', 'major'] }, '2.0.0'],
    ['call', { function: inc.$function, args: ['1.0.0', 'minor'] }, '1.1.0'],
    ['release', { function: inc }, null],
    ['call', { function: inc }, failed(-32602)],
    ['alias', { name: 'later', blocking: false }, null],
    [
      'eval',
      { code: 'later(1).then((got) => [got, echo(2)])' },
      [
        ['a', 1],
        ['a', 2],
      ],
    ],
    ['eval', { code: 'try { fail() } catch (error) { error.message }' }, 'no'],
    [
      'eval',
      { code: 'b = 1', strict: true, filename: 'named.js' },
      failed(-32001, {
        name: 'ReferenceError',
        message: expect.any(String),
        stack: expect.stringContaining('named.js'),
      }),
    ],
    ['eval', { code: 'for (;;);', timeMs: 200 }, failed(-32000, { name: 'InterpError', code: 'ERR_LIMIT_TIME' })],
    ['eval', { interp: 'absent' }, failed(-32602, { code: 'ERR_NOT_FOUND' })],
    ['eval', { code: 1 }, failed(-32602, { code: 'ERR_INVALID_OPTION' })],
    ['unheardOf', {}, failed(-32601)],
    [1, {}, failed(-32600)],
  ])
    expect([await result(method, params)], `${method} ${JSON.stringify(params)}`).toMatchObject([expected]);

  for (const [text, target] of [
    ['one', () => ({ interp: 'a' })],
    ['two', () => ({ id: lastId })],
  ]) {
    const looping = result('eval', { code: `console.log("${text}"); for (;;);` });
    await notified('output', { stream: 'stdout', text: `${text}\n` });
    expect((await reply('cancel', target())).result).toBe(null);
    expect(await looping).toMatchObject(failed(-32000, { code: 'ERR_CANCELLED' }));
  }
  send({ method: 'eval', params: { interp: 'a', code: 'void setTimeout(() => { throw new Error("late") })' } });
  await notified('backgroundError', { error: expect.objectContaining({ name: 'Error', message: 'late' }) });
  server.stdin.write('{\n[{"jsonrpc":"2.0","id":"b","method":"eval","params":{"interp":"a","code":"1"}}]\n');
  await hears({ id: null, error: expect.objectContaining({ code: -32700 }) });
  await eventually(() => heard).toContainEqual([{ jsonrpc: '2.0', id: 'b', result: 1 }]);
  expect(await result('delete')).toBe(null);
  await notified('closed', { reason: 'deleted' });
  await reply('create', { name: 'a' });
  await result('eval', { code: 'exit(3)' });
  await notified('closed', { reason: 'exit', exitCode: 3 });
  server.stdin.end();
  expect((await server).exitCode).toBe(0);
});
