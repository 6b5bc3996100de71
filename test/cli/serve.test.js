import { createInterface } from 'node:readline';
import { JSONRPCClient, JSONRPCServer, JSONRPCServerAndClient } from 'json-rpc-2.0';
import { expect, onTestFinished, test } from 'vitest';
import { cli, eventually, failure, isRunning, ROOT } from '../support/index.js';

function connect() {
  const server = cli(['serve', '--stdio'], { cwd: ROOT });
  const rpc = new JSONRPCServerAndClient(
    new JSONRPCServer({ errorListener() {} }),
    new JSONRPCClient((message) => void server.stdin.write(`${JSON.stringify(message)}\n`)),
  );
  const heard = [];
  for (const method of ['output', 'closed', 'backgroundError'])
    rpc.addMethod(method, (params) => void heard.push([method, params]));
  createInterface({ input: server.stdout }).on('line', (line) => rpc.receiveAndSend(JSON.parse(line)));
  onTestFinished(() => (server.stdin.end(), server));
  return { server, rpc, heard };
}

test('create, eval, import, call, output and delete', async () => {
  const { rpc, heard } = connect();
  const { interp } = await rpc.request('create', { packages: ['semver'] });
  expect(await rpc.request('eval', { interp, code: 'console.log("hi"); var same = (x) => x; 1 + 1' })).toBe(2);
  const { inc } = await rpc.request('import', { interp, specifier: 'semver' });
  expect(await rpc.request('call', { interp, function: inc, args: ['1.0.0', 'patch'] })).toBe('1.0.1');
  const odd = [
    { $bytes: 'aGk=' },
    { $bigint: '9007199254740993' },
    { $map: [[1, { $set: [2] }]] },
    { $date: '2020-01-01T00:00:00.000Z' },
    { $object: { $bytes: 1 } },
    { $ref: 1 },
    inc,
  ];
  expect(await rpc.request('call', { interp, name: 'same', args: [odd] })).toEqual(odd);
  expect(await failure(rpc.request('eval', { interp, code: 'null.x' }))).toMatchObject({
    code: -32001,
    data: { name: 'TypeError' },
  });
  expect(
    await failure(rpc.request('eval', { interp, code: 'let a = []; for (let i = 0; i < 60; i++) a = [a, a]; a' })),
  ).toMatchObject({ data: { code: 'ERR_LIMIT_MESSAGE' } });
  await rpc.request('delete', { interp });
  await eventually(() => heard).toEqual([
    ['output', { interp, stream: 'stdout', text: 'hi\n' }],
    ['closed', { interp, reason: 'deleted' }],
  ]);
});

test('the client answers aliases, and may call back meanwhile', async () => {
  const { rpc } = connect();
  rpc.addMethod('alias', ({ interp, name, args }) =>
    name === 'fail' ? Promise.reject(new Error('no')) : rpc.request('call', { interp, function: args[0], args: [20] }),
  );
  const { interp } = await rpc.request('create', { aliases: ['apply', 'fail'] });
  expect(await rpc.request('eval', { interp, code: 'apply((n) => n + 1) * 2' })).toBe(42);
  expect(await rpc.request('eval', { interp, code: 'try { fail() } catch (error) { error.message }' })).toBe('no');
});

test('cancel, by interpreter or by request', async () => {
  const { rpc, heard } = connect();
  const { interp } = await rpc.request('create', { limits: { onTimeout: 'interrupt' } });
  for (const [id, target] of [
    ['first', { interp }],
    ['second', { id: 'second' }],
  ]) {
    const looping = rpc.requestAdvanced({
      jsonrpc: '2.0',
      id,
      method: 'eval',
      params: { interp, code: 'console.log(); for (;;);' },
    });
    await eventually(() => heard.splice(0).length).toBe(1);
    await rpc.request('cancel', target);
    expect((await looping).error).toMatchObject({ code: -32000, data: { code: 'ERR_CANCELLED' } });
  }
  expect(await rpc.request('eval', { interp, code: '1' })).toBe(1);
});

test('a bad line gets an error reply, and the next is served', async () => {
  const request = (id, method, params) => JSON.stringify({ jsonrpc: '2.0', id, method, params });
  const lines = [
    '{nonsense',
    '',
    '[]',
    '{"id":1}',
    request(2, 'toString'),
    request(3, 'eval', { interp: 'absent' }),
    request(4, 'create', { acessPath: [] }),
    request(undefined, 'absent'),
  ];
  const batch = `[${request(5, 'create', { name: 'a' })},${request(6, 'eval', { interp: 'a', code: '"é"' })}]`;
  const { stdout, exitCode } = await cli(['serve', '--stdio'], { input: `\ufeff${[...lines, batch].join('\r\n')}` });
  const replies = stdout
    .trim()
    .split('\n')
    .flatMap((line) => JSON.parse(line))
    .filter((reply) => 'id' in reply);
  expect(replies.map(({ id, error, result }) => `${id} ${error?.code ?? result.interp ?? result}`).sort()).toEqual([
    '1 -32600',
    '2 -32601',
    '3 -32602',
    '4 -32602',
    '5 a',
    '6 é',
    'null -32600',
    'null -32700',
  ]);
  expect(exitCode).toBe(0);
});

test('the end of the input ends every child', async () => {
  const { server, rpc } = connect();
  const [idle, busy] = [await rpc.request('create', {}), await rpc.request('create', {})];
  const looping = failure(rpc.request('eval', { interp: busy.interp, code: 'for (;;);' }));
  await rpc.request('eval', { interp: idle.interp, code: '' });
  server.stdin.end();
  expect([(await server).exitCode, (await looping).data.code, isRunning(idle.pid), isRunning(busy.pid)]).toEqual([
    0,
    'ERR_DELETED',
    false,
    false,
  ]);
});
