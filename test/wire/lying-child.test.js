import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode } from '../../src/wire/decode.ts';
import { encode } from '../../src/wire/encode.ts';
import { frameParts, FrameReader } from '../../src/wire/frames.ts';
import { nodeSide as side } from '../../src/wire/node-side.ts';
import { COSTLY_SHAPES, fuzzChildren, payloads, prototypeKeys, standInNode } from '../support/fuzz.js';
import { codeOf, folder, isRunning, supervise } from '../support/index.js';

const supervisingLiars = () => supervise({ execPath: standInNode(folder()), confinement: 'off' });
const list = (...items) => [null, 7, items.length, ...items.flat()];
const result = (...tokens) => [12, '$id', '', ...tokens];
const raw = (hex) => Buffer.of(hex.length / 2, 0, 0, 0, 0, 0, 0, 0).toString('hex') + hex;
const FUNCTION = [null, 18, 1, 1, 0];
const BYTES = [null, 16, 2, 0, 0, null, 15, 0];
const blobOf = (...bytes) => [null, 24, 3, 2, ...bytes, ''];
const responseOf = (headers) => [null, 24, 7, 7, 200, '', '', false, '', null, 6, headers, null, 0];

test('the stand-in can tell the truth', async () => {
  const interp = await supervisingLiars().create();
  expect(await interp.eval(JSON.stringify({ writes: [result(...list('a', 1))] }))).toEqual(['a', 1]);
  for (const parts of [list(BYTES, blobOf(null, 6, 2)), list([null, 24, 2, 0], responseOf(1))])
    expect(await interp.eval(JSON.stringify({ writes: [result(...parts)] }))).toHaveLength(2);
});

test.each([
  ['an unknown request', [[11, 2, 'readAnything', ...list()]]],
  ['a request named like a prototype property', [[11, 2, 'constructor', ...list()]]],
  ['a forged handle to call', [[11, 2, 'invoke', ...list(77, list())]]],
  ['a forged handle in a value', [result(null, 19, 1)]],
  ['the release of a handle that it never had', [[21, 0, '', 1]]],
  ['a result for no call', [[12, 999, '', 1]]],
  ['the outcome of no promise', [[20, 5, '', 1]]],
  ['output of an unknown level', [[13, 99, 'stdout', 'text']]],
  ['a CPU time that is no number', [[19, 1, '', 'soon']]],
  ['an answer to no interruption', [[16, 0, '']]],
  ['a thenable as a result', [result(null, 9, 1, 'then', ...FUNCTION)]],
  ['a function with a then as a result', [result(null, 18, 2, 2, 1, 'then', ...FUNCTION)]],
  ['a promise as a result', [result(null, 20, 1)]],
  ['a supervisor code as its outcome', [[12, '$id', 'ERR_LIMIT_TIME', 'forged']]],
  ['a reference to nothing', [result(null, 6, 0)]],
  ['a length without items', [result(null, 7, 1e9)]],
  ['a vast array of holes', [result(null, 8, 4e9, 0)]],
  ['deep nesting', [result(...Array(5000).fill([null, 7, 1]).flat(), 0)]],
  ['deep nesting through boxes', [result(...Array(5000).fill([null, 14]).flat(), 0)]],
  ['costly regular expressions', [result(...list(...Array(30).fill([null, 13, '\\p{L}'.repeat(100), 'iu'])))]],
  ['a regular expression that is slow to parse', [result(null, 13, `[${'a'.repeat(30_000)}]`, 'u')]],
  ['a function with a `then`', [result(null, 18, 1, 1, 1, 'then', null, 18, 2, 2, 0)]],
  ['a lent object', [result(null, 23, 1, 1, 0, 0)]],
  ['methods for a function', [result(null, 22, -1, 1, 'a', null, 18, 1, 1, 0)]],
  ['a URL whose host is slow to parse', [result(null, 24, 0, 1, `http://${'é'.repeat(400)}/`)]],
  ['a header with a line break', [result(null, 24, 2, 2, 'a', 'b\r\nc: d')]],
  ['a Blob made of a number', [result(null, 24, 3, 2, 1e9, '')]],
  ['two Blobs of the same bytes', [result(...list(BYTES, blobOf(null, 6, 2), blobOf(null, 6, 2)))]],
  ['two Responses with one Headers', [result(...list([null, 24, 2, 0], responseOf(1), responseOf(1)))]],
  ['a sparse list of operands', [[11, 2, 'alias', null, 8, 3e6, 0]]],
  ['bytes that are not there', [result(null, 15, 100)]],
  ['two values', [result(1, 2)]],
  ['a frame of 4 GB', ['ffffffff00000000']],
  ['a blob of 4 GB', ['01000000ffffffff']],
  ['a nested array', [raw('940c01a09100')]],
  ['a map', [raw('940c01a081a16101')]],
  ['a record extension', [raw('940c01a0d4724091a161')]],
  ['the unused byte', [raw('940c01a0c1')]],
  ['a count past the frame', [raw('ddffffffff00')]],
])('%s ends the child with ERR_PROTOCOL', async (_lie, writes) => {
  const interp = await supervisingLiars().create();
  expect(await codeOf(interp.eval(JSON.stringify({ writes })))).toBe('ERR_PROTOCOL');
  expect(await interp.closed).toEqual({ reason: 'protocol' });
  expect(isRunning(interp.pid)).toBe(false);
});

test("another interpreter's handle means nothing", async () => {
  const supervisor = supervisingLiars();
  let calls = 0;
  const [owner, thief] = [await supervisor.create(), await supervisor.create()];
  await owner.set('lent', () => calls++);
  const writes = [[11, 2, 'invoke', ...list(2, list())], result(true)];
  await owner.eval(JSON.stringify({ writes }));
  await thief.eval(JSON.stringify({ writes })).catch(() => {});
  expect(await thief.closed).toEqual({ reason: 'protocol' });
  expect(calls).toBe(1);
});

test('a result has no getters, whatever the child says, unless `new` made it', async () => {
  const interp = await supervisingLiars().create();
  const writes = [result(null, 22, -1, true, 1, 'path', 0, null, 9, 0)];
  expect('path' in interp.evalSync(JSON.stringify({ writes }))).toBe(false);
});

test('half a frame and then silence meets the deadline', async () => {
  const interp = await supervisingLiars().create();
  expect(await codeOf(interp.eval(JSON.stringify({ writes: ['100000000000000094'] }), { timeMs: 200 }))).toBe(
    'ERR_LIMIT_TIME',
  );
});

test('keys that collide meet the deadline, with no call pending too', async () => {
  const interp = await supervisingLiars().create({ limits: { timeMs: 1000 } });
  const afterTheTurn = [
    result(true),
    [15, 2, '', -1, false],
    [14, 0, 'threw', ...COSTLY_SHAPES['keys that collide'](2e5)],
  ];
  expect(await interp.eval(JSON.stringify({ writes: afterTheTurn }), { timeMs: 30_000 })).toBe(true);
  expect(await interp.closed).toEqual({ reason: 'limit' });
});

test('asking without ever reading is cut off', async () => {
  const interp = await supervisingLiars().create();
  const flood = { writes: [[11, 2, 'bundle', ...list('tools/typescript')]], times: 1e6, thenDeaf: true };
  expect(await codeOf(interp.eval(JSON.stringify(flood)))).toBe('ERR_PROTOCOL');
});

test.each([
  ['half a frame', { writes: ['100000000000000094'] }, 'ERR_LIMIT_TIME'],
  ['endless output', { writes: [[13, 0, 'stdout', 'x']], times: 1e9 }, 'ERR_LIMIT_TIME'],
  ['endless requests', { writes: [[11, 2, 'interpExists', ...list(list())]], times: 1e9 }, 'ERR_LIMIT_TIME'],
  ['endless asks to be woken', { writes: [[15, -1, '', 0, true]], times: 1e9 }, 'ERR_LIMIT_TIME'],
  [
    'a large reply left unread',
    { writes: [[11, 2, 'bundle', ...list('tools/typescript')]], thenDeaf: true },
    'ERR_LIMIT_TIME',
  ],
  ['keys that collide', { writes: [result().concat(COSTLY_SHAPES['keys that collide'](2e5))] }, 'ERR_LIMIT_TIME'],
  ['a closed pipe', { writes: [], thenHangUp: true, thenDeaf: true }, 'ERR_CRASHED'],
  ['a frame of 4 GB', { writes: ['ffffffff00000000'] }, 'ERR_PROTOCOL'],
])('%s cannot hold a synchronous call', async (_lie, script, code) => {
  const interp = await supervisingLiars().create();
  expect(() => interp.evalSync(JSON.stringify(script), { timeMs: 300 })).toThrow(expect.objectContaining({ code }));
  await interp.closed;
  expect(isRunning(interp.pid)).toBe(false);
});

test('a child that closes its input is ended at the next call, not at its deadline', async () => {
  const interp = await supervisingLiars().create();
  await interp.eval(JSON.stringify({ writes: [result().concat(1)], closesInput: true, thenDeaf: true }));
  await expect(interp.eval('{}', { timeMs: 20_000 })).rejects.toMatchObject({ code: 'ERR_CRASHED' });
  expect(isRunning(interp.pid)).toBe(false);
});

test('a child that never reads cannot hold a synchronous call that sends much', async () => {
  const interp = await supervisingLiars().create();
  interp.evalSync(JSON.stringify({ writes: [result(true)], thenDeaf: true }));
  expect(() => interp.callSync('f', [new Uint8Array(8e6)], { timeMs: 100 })).toThrow('took more than 100 ms');
});

test('a child cannot put its CPU time on a call that is not pending', async () => {
  const interp = await supervisingLiars().create();
  const script = { writes: [[19, 999, '', 0]], times: 1e9 };
  expect(await codeOf(interp.eval(JSON.stringify(script), { cpuMs: 50 }))).toBe('ERR_LIMIT_CPU');
});

test('random writes end the child and nothing else', async () => {
  const endings = await fuzzChildren(supervisingLiars(), { seed: 1, runs: 60 });
  expect(endings.ERR_PROTOCOL).toBeGreaterThan(30);
});

const limits = { messageBytes: 1e6, items: 1e4, depth: 20 };

test('the decoder gives a value or an error for any tokens, and changes no prototype', () => {
  const before = prototypeKeys();
  let decoded = 0;
  for (const payload of fc.sample(payloads, { seed: 2, numRuns: 30_000 })) {
    try {
      decode({ tokens: [0, 0, '', ...payload], blob: new Uint8Array(0) }, { side, limits });
      decoded++;
    } catch (error) {
      expect(error).toBeInstanceOf(Error);
    }
  }
  expect(decoded).toBeGreaterThan(500);
  expect(prototypeKeys()).toBe(before);
});

test('frames read the same however they are cut, and a damaged one gives only scalars', () => {
  const value = { text: 'x'.repeat(2000), list: [1.5, -70000, 'é', null], bytes: Uint8Array.of(1, 2) };
  const bytes = Buffer.concat(
    [0, 1].flatMap((id) => frameParts(encode(12, id, '', value, { side, limits, root: '' }))),
  );
  const property = fc.property(fc.integer({ min: 1, max: 300 }), fc.nat(80), fc.nat(255), (step, at, byte) => {
    const [values, reader] = [[], new FrameReader(1e6)];
    for (let start = 0; start < bytes.length; start += step)
      reader.push(bytes.subarray(start, start + step), (message) => values.push(decode(message, { side, limits })));
    expect(values).toEqual([value, value]);

    const tokens = [];
    try {
      new FrameReader(1e6).push(Buffer.from(bytes).fill(byte, at, at + 1), (message) => tokens.push(...message.tokens));
    } catch (error) {
      expect(error.constructor.name).toBe('Malformed');
    }
    expect(tokens.filter((token) => token !== null && !/^(string|number|boolean)$/.test(typeof token))).toEqual([]);
  });
  fc.assert(property, { seed: 3, numRuns: 1000 });
});
