import { createHash, createSecretKey } from 'node:crypto';
import { once } from 'node:events';
import { openAsBlob } from 'node:fs';
import { createRequire } from 'node:module';
import { PassThrough, Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { delay, eventually, failure, start } from '../support/index.js';

/** How to make each, and how to read it. Both run on either side. */
const VALUES = {
  URL: ['new URL("https://bücher.example/a?b=1#c")', '(url) => [url.href, url.searchParams.get("b")]'],
  URLSearchParams: ['new URLSearchParams("a=1&a=%26")', '(params) => params.getAll("a")'],
  Headers: ['new Headers([["set-cookie", "a"], ["Set-Cookie", "b"], ["x", "1"]])', '(headers) => [...headers]'],
  Blob: ['new Blob(["é", new Blob(["b"])], { type: "text/x" })', 'async (blob) => [blob.type, await blob.text()]'],
  File: [
    'new File(["a"], "a.txt", { lastModified: 5 })',
    'async (file) => [file.name, file.lastModified, await file.text()]',
  ],
  FormData: [
    '((form) => (form.append("a", "1"), form.append("f", new Blob(["x"]), "x.txt"), form))(new FormData())',
    'async (form) => [form.get("a"), form.get("f").name, await form.get("f").text()]',
  ],
  Request: [
    'new Request("https://a.example/", { method: "PUT", body: "hello", headers: { x: "1" }, redirect: "manual" })',
    'async (it) => [it.url, it.method, it.redirect, it.headers.get("x"), it.signal.aborted, await it.text()]',
  ],
  Response: [
    'Response.json({ a: 1 }, { status: 404, statusText: "No" })',
    'async (it) => [it.status, it.ok, it.statusText, [...it.headers], await it.json()]',
  ],
  AbortSignal: ['AbortSignal.abort({ why: [1] })', '(signal) => [signal.aborted, signal.reason]'],
  Error: ['AbortSignal.abort().reason', '({ name, code }) => [name, code]'],
  ReadableStream: [
    'ReadableStream.from([1, { a: 2 }])',
    'async (stream) => { const all = []; for await (const each of stream) all.push(each); return all }',
  ],
  TransformStream: [
    'new TransformStream({ transform: (chunk, to) => to.enqueue(chunk * 2) })',
    'async (stream) => (await ReadableStream.from([2]).pipeThrough(stream).getReader().read()).value',
  ],
  'require("stream").Readable': ['require("stream").Readable.from(["a", { b: 1 }])', '(stream) => stream.toArray()'],
  'require("stream").Duplex': [
    'new (require("stream").PassThrough)({ encoding: "hex" })',
    'async (stream) => (await stream.end("ab").toArray()).join("")',
  ],
};
const onHost = (code) => new Function('require', `return ${code}`)(createRequire(import.meta.url));

test.each([true, false])('standard values cross both ways as themselves, with safe: %j', async (safe) => {
  const interp = await start({ safe });
  for (const [type, [make, read]] of Object.entries(VALUES)) {
    const check = `async (value) => [${JSON.stringify(type)}, value instanceof ${type}, await (${read})(value)]`;
    const expected = await onHost(check)(onHost(make));
    expect(await onHost(check)(await interp.eval(make))).toEqual(expected);
    expect(await (await interp.eval(check))(onHost(make))).toEqual(expected);
  }
});

test('a Response keeps what its constructor cannot set', async () => {
  const echo = await (await start()).eval('(value) => value');
  const used = new Response('a');
  await used.text();
  const [error, empty, read] = await echo([Response.error(), new Response(null, { status: 204 }), used]);
  expect([error.status, error.type, empty.body, read.bodyUsed]).toEqual([0, 'error', null, true]);
});

test('other built-ins with hidden state are refused, with their place', async () => {
  const interp = await start();
  const SHARED = [
    'new Intl.Collator()',
    'new TextDecoder()',
    'new AbortController()',
    '[].values()',
    'new FinalizationRegistry(() => {})',
    'require("crypto").createHash("md5")',
    'new EventTarget()',
  ];
  const refusal = { code: 'ERR_NOT_CLONEABLE', message: expect.stringMatching(/cannot be copied, at .*\.here/) };
  for (const code of SHARED) expect(await failure(interp.eval(`({ here: ${code} })`))).toMatchObject(refusal);
  const hosts = [
    ...SHARED.map(onHost),
    createSecretKey('a'),
    createHash('md5'),
    await openAsBlob(import.meta.filename),
  ];
  for (const here of hosts) expect(await failure(interp.set('x', { here }))).toMatchObject(refusal);
  expect(
    await interp.eval('{ class URL { a = 1 }; class Own extends EventTarget { b = 2 }; [new URL(), new Own()] }'),
  ).toEqual([{ a: 1 }, { b: 2 }]);
});

describe('a signal', () => {
  test('aborts on the other side, is one signal however often it crosses, and is not pending work', async () => {
    const interp = await start({ limits: { handles: 16 } });
    const controller = new AbortController();
    const keep = await interp.eval('var all = new Set(); (signal) => all.add(signal).size');
    for (let count = 0; count < 40; count++) expect(await keep(controller.signal)).toBe(1);
    await interp.idle();
    const heard = interp.eval(
      'new Promise((resolve) => [...all][0].addEventListener("abort", ({ target }) => resolve(target.reason)))',
    );
    controller.abort('why');
    expect(await heard).toBe('why');
  });

  test("of the guest's aborts when the guest says so, or ends", async () => {
    const interp = await start();
    const [first, second] = await interp.eval(
      'var both = [new AbortController(), new AbortController()]; both.map(({ signal }) => signal)',
    );
    await Promise.all([once(first, 'abort'), interp.eval('both[0].abort()')]);
    expect([first.reason.name, second.aborted]).toEqual(['AbortError', false]);
    await interp.delete();
    expect(second.reason.code).toBe('ERR_DELETED');
  });
});

describe('a stream', () => {
  test('is read no faster than its reader goes, and hears when that stops', async () => {
    const interp = await start();
    const body = await interp.eval(`var made = 0, reason;
      new Response(new ReadableStream({ pull: (to) => to.enqueue(Uint8Array.of(++made)), cancel: (why) => void (reason = why) }, { highWaterMark: 0 }))`);
    await delay(20);
    expect(await interp.get('made')).toBe(0);
    const reader = body.body.getReader();
    await reader.read();
    await delay(20);
    await reader.cancel('enough');
    expect(await interp.eval('[made < 4, reason]')).toEqual([true, 'enough']);
  });

  test('is written no faster than its writer takes', async () => {
    const interp = await start();
    const waiting = [];
    const sink = new Writable({ write: (_chunk, _encoding, done) => waiting.push(done) });
    const fill = await interp.eval(
      `var made = 0; (sink) => require('stream/promises').pipeline(function* () { while (made++ < 20) yield Buffer.alloc(70000) }, sink)`,
    );
    const filled = fill(sink);
    await eventually(() => waiting.length).toBe(1);
    await delay(30);
    expect([sink.writableLength, (await interp.get('made')) < 4]).toEqual([70_000, true]);
    const timer = setInterval(() => waiting.shift()?.(), 1);
    await filled.finally(() => clearInterval(timer));
    expect(sink.writableFinished).toBe(true);
  });

  test("of the guest's fits in a pipeline, and passes its failure on", async () => {
    const interp = await start();
    const [gzip, gunzip, web] = await interp.eval(
      `var written = []; [require('zlib').createGzip(), require('zlib').createGunzip(), new WritableStream({ write: (chunk) => void written.push(chunk) })]`,
    );
    expect(await pipeline(Readable.from(['a', 'b']), gzip, gunzip, text)).toBe('ab');
    await ReadableStream.from([1, 2]).pipeTo(web);
    expect(await interp.get('written')).toEqual([1, 2]);
    const failing = await interp.eval(
      'require("stream").Readable.from((async function* () { yield 1; throw new Error("broke") })())',
    );
    expect((await failure(failing.toArray())).message).toBe('broke');
  });

  test('that a guest destroys raises no uncaught error in the host', async () => {
    const given = new PassThrough();
    const destroy = await (await start()).eval('(stream) => void stream.destroy(new Error("mine"))');
    await destroy(given);
    await eventually(() => given.errored?.message).toBe('mine');
  });

  test('a stream with no getter for its mode, as of readable-stream 3, still gives objects', async () => {
    const code = `Object.defineProperty(require('stream').Readable.from([{ a: 1 }]), 'readableObjectMode', { value: undefined })`;
    expect(await (await (await start()).eval(code)).toArray()).toEqual([{ a: 1 }]);
  });

  test('can still be stepped as an async iterator', async () => {
    const stream = await (await start()).eval('require("stream").Readable.from([1, 2])');
    expect([await stream.next(), (await stream.return()).done]).toEqual([{ done: false, value: 1 }, true]);
  });
});
