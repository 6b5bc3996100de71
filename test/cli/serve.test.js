import { createInterface } from 'node:readline';
import { JSONRPCClient, JSONRPCServer, JSONRPCServerAndClient } from 'json-rpc-2.0';
import { expect, onTestFinished, test } from 'vitest';
import { cli, eventually, failure, isRunning, ROOT } from '../support/index.js';

function connect() {
  const server = cli(['serve', '--stdio'], { cwd: ROOT, buffer: false });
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

test('a call takes its own cpuMs', async () => {
  const { rpc } = connect();
  const { interp } = await rpc.request('create', {});
  const code = 'for (const end = Date.now() + 500; Date.now() < end; ); 1';
  expect(await rpc.request('eval', { interp, code })).toBe(1);
  expect(await failure(rpc.request('eval', { interp, code: 'for (;;);', cpuMs: 50 }))).toMatchObject({
    data: { code: 'ERR_LIMIT_CPU' },
  });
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

/** A request with its id and its params as written. */
const written = (id, method, params = '{}') => `{"jsonrpc":"2.0","id":${id},"method":"${method}","params":${params}}`;
const linesFor = async (input) => (await cli(['serve', '--stdio'], { input })).stdout.split('\n').slice(0, -1);

test('each bad request gets the code that JSON-RPC 2.0 gives it', async () => {
  const deep = `${'['.repeat(100_000)}${']'.repeat(100_000)}`;
  const cases = [
    ['[{"jsonrpc":"2.0","id":1,"method":"get"},{', 'null -32700'],
    [written('"\xff"', 'get'), 'null -32700'],
    ['null', 'null -32600'],
    ['[]', 'null -32600'],
    ['[1,[]]', '[null -32600,null -32600]'],
    [`[${'1,'.repeat(100_000)}1]`, 'null -32600'],
    ['{"jsonrpc":"2.0","method":1}', 'null -32600'],
    ['{"jsonrpc":"2.0","method":"get","params":"a"}', 'null -32600'],
    ['{"jsonrpc":"2.0","result":1}', 'null -32600'],
    ['{"jsonrpc":2.0,"id":1,"method":"get"}', '1 -32600'],
    ...['true', '{}', '[1]'].map((id) => [written(id, 'get'), 'null -32600']),
    ...['null', '1', '"a"', 'false'].map((params) => [written(2, 'absent', params), '2 -32600']),
    [written(3, 'absent', '[1]'), '3 -32601'],
    [written('null', 'rpc.discover'), 'null -32601'],
    [written(4, 'eval', '["a","1"]'), '4 -32602'],
    [written(5, 'eval', `{"interp":${deep}}`), '5 -32602'],
    [written(6, 'cancel', '{"id":{}}'), '6 -32602'],
    [`[{"jsonrpc":"2.0","method":"get"},${written(0, 'absent')}]`, '[0 -32601]'],
    ['[{"jsonrpc":"2.0","method":"absent"},{"jsonrpc":"2.0","method":"get","params":[]}]'],
    ['{"jsonrpc":"2.0","id":7,"result":1}'],
    ['{"jsonrpc":"2.0","id":null,"error":{"code":1,"message":{"toString":1}}}'],
  ];
  const brief = (reply) => (Array.isArray(reply) ? `[${reply.map(brief)}]` : `${reply.id} ${reply.error.code}`);
  const lines = await linesFor(Buffer.from(cases.map(([line]) => line).join('\n'), 'latin1'));
  expect(lines.map((line) => brief(JSON.parse(line))).sort()).toEqual(cases.flatMap((each) => each.slice(1)).sort());
});

test('ids come back as they were written', async () => {
  const ids = ['9007199254740993', '1.0', '1e2', '1E+400', '-0', '0', '0.10', '""', '"1"', '"\\ud800"', 'null'];
  const requests = ids.map((id) => written(id, 'cancel', '{"x":[{"id":3},"\\"id\\":4"],"id":5}'));
  const replies = ids.map((id) => `{"jsonrpc":"2.0","id":${id},"result":null}`);
  const twice = '{"id":7,"jsonrpc":"2.0","method":"cancel","params":{"id":5}, "\\u0069d" : 1.0 }';
  expect((await linesFor([...requests, `[${requests}]`, twice].join('\n'))).sort()).toEqual(
    [...replies, `[${replies}]`, replies[1]].sort(),
  );
});

test('cancel stops all the requests with that very id, and no other', async () => {
  const server = cli(['serve', '--stdio']);
  onTestFinished(() => (server.stdin.end(), server));
  const lines = [];
  createInterface({ input: server.stdout }).on('line', (line) => lines.push(line));
  const send = (...request) => server.stdin.write(`${written(...request)}\n`);
  const evaluate = (id, interp, code) => send(id, 'eval', JSON.stringify({ interp, code }));
  const outcomes = (id) =>
    lines
      .filter((line) => line.startsWith(`{"jsonrpc":"2.0","id":${id},`))
      .map((line) => JSON.parse(line).error?.data.code ?? JSON.parse(line).result);
  const [target, neighbour] = ['9007199254740993', '9007199254740992'];
  for (const [name, id] of Object.entries({ a: target, b: target, c: neighbour })) {
    send(0, 'create', JSON.stringify({ name }));
    evaluate(id, name, 'new Promise((resolve) => { globalThis.finish = resolve; setInterval(() => {}, 1000) })');
  }
  evaluate(target, 'c', '"quick"');
  await eventually(() => outcomes(target)).toEqual(['quick']);
  send(1, 'cancel', `{"id":${target}}`);
  await eventually(() => outcomes(target)).toEqual(['quick', 'ERR_CANCELLED', 'ERR_CANCELLED']);
  evaluate(2, 'c', 'finish("spared")');
  await eventually(() => outcomes(neighbour)).toEqual(['spared']);
});

test('a value that is small in the guest and vast as JSON is refused, and a modest one of its kind is not', async () => {
  const { rpc } = connect();
  const { interp } = await rpc.request('create', {});
  const evaluate = (code) => rpc.request('eval', { interp, code });
  for (const [make, modest, expected, vast] of [
    ['(n) => 1n << BigInt(n)', 5000, { $bigint: String(1n << 5000n) }, 1e7],
    ['(n) => Array(n).fill(Object.assign(Array(n), { 1: 1, x: 2 }))', 3, Array(3).fill([null, 1, null]), 1e4],
    ['(n) => Array.from({ length: n }, () => ({ ["k".repeat(n)]: 1 }))', 2, [{ kk: 1 }, { kk: 1 }], 1e4],
    [
      '(n, b = new ArrayBuffer(n * n)) => Array.from({ length: n }, () => new DataView(b))',
      1,
      [{ $bytes: 'AA==' }],
      1e3,
    ],
    // The links cross one by one in a field that JSON leaves out.
    [
      '(n, all = [[]]) => { while (n--) all.push([all.at(-1)]); return [Object.assign([], { all }), all.at(-1)] }',
      1,
      [[], [[]]],
      1e5,
    ],
  ]) {
    expect(await evaluate(`(${make})(${modest})`)).toEqual(expected);
    expect(await failure(evaluate(`(${make})(${vast})`))).toMatchObject({
      code: -32000,
      data: { code: 'ERR_LIMIT_MESSAGE' },
    });
  }
  const deepest = await evaluate('var deep = 0; for (let i = 0; i < 990; i++) deep = [deep]; deep');
  expect(deepest.flat(Infinity)).toEqual([0]);
});

test('a guest whose output is not read is ended, and one whose output is read is not', async () => {
  const { server, rpc, heard } = connect();
  const { interp, pid } = await rpc.request('create', { limits: { messageBytes: 2 ** 20 } });
  const print = (times) =>
    rpc.request('eval', { interp, code: `for (let i = 0; i < ${times}; i++) console.log("x".repeat(2 ** 16))` });
  for (let round = 0; round < 3; round++) await print(100);
  server.stdout.on('data', function stall() {
    if (isRunning(pid)) server.stdout.pause();
    else server.stdout.off('data', stall);
  });
  const flood = failure(print(Infinity));
  await eventually(() => isRunning(pid)).toBe(false);
  server.stdout.resume();
  expect((await flood).data).toMatchObject({ code: 'ERR_LIMIT_OUTPUT', message: expect.stringContaining('waiting') });
  await eventually(() => heard.at(-1)).toEqual(['closed', { interp, reason: 'limit' }]);
});

test('a late reply to the alias of an interpreter that has ended is ignored', async () => {
  const { rpc } = connect();
  rpc.addMethod('alias', ({ interp }) => rpc.request('delete', { interp }));
  const { interp } = await rpc.request('create', { aliases: ['quit'] });
  expect((await failure(rpc.request('eval', { interp, code: 'quit()' }))).data.code).toBe('ERR_DELETED');
  expect(await rpc.request('create', { name: 'next' })).toMatchObject({ interp: 'next' });
});
