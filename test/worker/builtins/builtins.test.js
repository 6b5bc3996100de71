import { builtinModules, createRequire } from 'node:module';
import { expect, test } from 'vitest';
import { failure, start } from '../../support/index.js';

/** Each runs in an interpreter and here, and must give the same. */
const LIKE_NODE = {
  "Node's errors": `[() => Buffer.alloc('1'), () => require('path').join(1), () => setTimeout('x'), () => new URL('x'), () => require('zlib').inflateSync('xx'), () => require('assert').deepStrictEqual([1], [2])]
    .map((act) => { try { act() } catch (error) { return [error.code, String(error)] } })`,
  'what only V8 can see': `require('util').inspect([new Map([[1, 2]]).entries(), Promise.resolve(1), new Proxy({ a: 1 }, {}), Object.assign([1], { b: 2 })], { showProxy: true })`,
  'readline over web streams': `(async () => { const lines = [], input = require('stream').Readable.fromWeb(new Blob(['a\\né']).stream().pipeThrough(new CompressionStream('gzip')).pipeThrough(new DecompressionStream('gzip')));
    for await (const line of require('readline').createInterface({ input })) lines.push(line); return lines })()`,
  "zlib's handle, as pngjs drives it": `((stream, input, output) => [stream._handle.writeSync(4, input, 0, input.length, output, 0, 9), [...stream._writeState], output])(new (require('zlib').Inflate)(), require('zlib').deflateSync('abc'), Buffer.alloc(9))`,
  'the order of timers': `new Promise((resolve) => { const order = []; setImmediate(() => { setTimeout(() => order.push('timer'), 1); for (const end = Date.now() + 3; Date.now() < end;);
    setImmediate(() => resolve(order)) }) })`,
  Buffer: `[Buffer.from('héllo 😀').toString('base64url'), Buffer.from('aGk', 'base64').toString('hex'), Buffer.byteLength('é', 'utf16le'), Buffer.concat([Buffer.of(1), Buffer.alloc(2, 'a')]).readUInt16BE(1),
    ((b) => [b.write('éé', 1), b.toString('latin1', 1, 3), b.subarray(1) instanceof Buffer, b.indexOf('é'), JSON.stringify(b)])(Buffer.alloc(4)), require('buffer').isUtf8(Buffer.of(255))]`,
  URL: `((url) => (url.searchParams.append('c', 'é &'), url.port = 81, url.hash = 'h', [url.href, url.origin, [...url.searchParams], (url.search = '?z=1', url.searchParams.get('z')), URL.canParse('no'), JSON.stringify(url)]))(new URL('../b?a=1+2', 'HTTP://Bücher.example/x/y'))`,
  URLSearchParams: `((p) => (p.set('a', "~!'"), p.sort(), p.delete('c'), [String(p), p.size, p.getAll('b')]))(new URLSearchParams([['b', 1], ['a', 2], ['a', 3], ['c', 4]]))`,
  'text coding': `((d) => [new TextEncoder().encode('é\\ud800'), d.decode(Uint8Array.of(0xc3), { stream: true }) + d.decode(Uint8Array.of(0xa9)), new TextDecoder('koi8-r').decode(Uint8Array.of(200)),
    new TextEncoder().encodeInto('éé', new Uint8Array(3)), atob(btoa('é')), attempt(() => atob('*')), attempt(() => new TextDecoder('utf-8', { fatal: true }).decode(Uint8Array.of(255)))])(new TextDecoder())`,
  structuredClone: `((b) => [structuredClone({ m: new Map([[1, [new Date(0), 'x'.repeat(2000), '\\ud800']]]), e: new RangeError('r').name }), attempt(() => structuredClone(() => {})), structuredClone(b, { transfer: [b] }).byteLength, b.byteLength])(new ArrayBuffer(2))`,
  events: `(async (E, seen) => { const e = new E(), c = new AbortController(), t = new EventTarget(); t.addEventListener('x', (v) => seen.push(v.detail), { once: true }); t.dispatchEvent(new CustomEvent('x', { detail: 1 })); t.dispatchEvent(new Event('x'));
    setTimeout(() => { e.emit('a', 2); e.emit('b', 3); c.abort() }); seen.push(...await Promise.all([E.once(e, 'a'), (async () => { try { for await (const v of E.on(e, 'b', { signal: c.signal })) seen.push(v) } catch (x) { return x.code } })()]));
    return [seen, c.signal.reason.name, AbortSignal.any([c.signal]).aborted, e.listenerCount('b')] })(require('events'), [])`,
  path: `((p) => [p.join('a', '../b', 'c.d'), p.parse('/a/b.c'), p.relative('/a/b', '/a/c'), p.win32.normalize('C:/a//b'), p.basename('a.js', '.js'), p.format({ name: 'a', ext: 'b' }), attempt(() => p.join(1))])(require('path'))`,
  util: `((u) => [u.format('%s %d %o', 'a', 1.5, [1]), u.inspect({ a: new Map([[1, { b: new Set() }]]), c: class D {}, p: Promise.resolve([1]), n: 1n }), u.types.isRegExp(/x/), u.types.isDate({}), u.isDeepStrictEqual([1], ['1']),
    { ...u.parseArgs({ args: ['-f', 'x'], options: { f: { type: 'string', short: 'f' } } }).values }, u.stripVTControlCharacters('\\x1b[1ma')])(require('util'))`,
  promisify: `Promise.all([require('util').promisify(setTimeout)(1, 'a'), require('util').promisify((x, done) => done(null, x))('b'), require('timers/promises').setImmediate('c')])`,
  'url and querystring': `((u, q) => [u.parse('http://a:b@c:1/d?e=1#f', true).path, u.resolve('/a/b', '../c'), u.format({ host: 'a', protocol: 'x', query: { b: 1 } }), { ...q.parse('a=1&a=2&b=%C3%A9+') }, q.stringify({ a: [1, 'é '], b: null })])(require('url'), require('querystring'))`,
  assert: `((a) => [attempt(() => a.deepStrictEqual({ a: [1] }, { a: [2] })), attempt(() => a.equal(1, '1')), attempt(() => require('assert/strict').equal(1, '1')), attempt(() => a.throws(() => null.x, TypeError))])(require('assert'))`,
  stream: `(async (s, out) => (await require('stream/promises').pipeline(s.Readable.from(['a', 'b']), new s.Transform({ transform: (c, _, done) => done(null, c + '!') }), new s.Writable({ write: (c, _, done) => (out.push('' + c), done()) })),
    [out, await require('stream/consumers').text(new Blob(['é']).stream().pipeThrough(new TextDecoderStream()).pipeThrough(new TextEncoderStream()))]))(require('stream'), [])`,
  string_decoder: `((d) => [d.write(Buffer.of(0xe2, 0x82)), d.write(Buffer.of(0xac)), d.end()])(new (require('string_decoder').StringDecoder)())`,
  crypto: `(async (c) => [c.createHash('sha256').update('a').copy().update(Buffer.of(1)).digest('hex'), c.createHmac('md5', 'k').update('61', 'hex').digest('base64'), c.randomBytes(5).length, c.randomInt(3, 4), c.pbkdf2Sync('a', 'b', 2, 4, 'sha1'),
    /^[\\da-f-]{14}4[\\da-f-]{21}$/.test(crypto.randomUUID()), crypto.getRandomValues(new Uint32Array(4)).some(Boolean), new Uint8Array(await crypto.subtle.digest('SHA-1', Buffer.of(1))),
    await require('stream/consumers').buffer(require('stream').Readable.from(['a']).pipe(c.createHash('md5')))])(require('crypto'))`,
  zlib: `(async (z) => [z.deflateSync('aaaa', { level: 1 }), '' + z.brotliDecompressSync(await require('util').promisify(z.brotliCompress)('b')), attempt(() => z.gunzipSync('nonsense')),
    await require('stream/consumers').text(require('stream').Readable.from(['c', 'd']).pipe(z.createGzip()).pipe(z.createGunzip()))])(require('zlib'))`,
  'zlib streams': `(async (z, text) => { const g = z.createDeflate(), seen = []; g.on('data', (c) => seen.push(c.toString('hex'))); g.write('abc'); await new Promise((r) => g.flush(r)); const early = seen.join(''); await require('events').once(g.end('d'), 'end');
    return [early, seen.join(''), await text(z.createInflate().end('nonsense')).catch((e) => e.code), (await text(z.createBrotliDecompress().end(z.brotliCompressSync('x'.repeat(1e5))))).length,
      await text(new Blob(['web']).stream().pipeThrough(new CompressionStream('gzip')).pipeThrough(new DecompressionStream('gzip')))] })(require('zlib'), require('stream/consumers').text)`,
  'HMAC keys': `(async (c, key) => [c.createHmac('sha1', c.createSecretKey('k', 'utf8')).digest('hex'), new Uint8Array(await crypto.subtle.sign('HMAC', await key, Buffer.of(1))), await crypto.subtle.verify('HMAC', await key, Buffer.of(2), Buffer.of(1))])(
    require('crypto'), crypto.subtle.importKey('raw', Buffer.of(1), { name: 'HMAC', hash: 'SHA-256' }, false, ['sign', 'verify']))`,
  AsyncLocalStorage: `(async (s) => [await Promise.all([2, 1].map((n) => s.run(n, async () => [await new Promise((r) => setTimeout(() => process.nextTick(() => r(s.getStore())), n)), s.getStore(), s.exit(() => s.getStore())]))), s.getStore()])(new (require('async_hooks').AsyncLocalStorage)())`,
  diagnostics_channel: `((d, seen) => (d.subscribe('tracing:t:end', ({ result }) => seen.push(result)), [d.tracingChannel('t').traceSync(() => 1), seen, d.channel('other').hasSubscribers]))(require('diagnostics_channel'), [])`,
  'fetch classes': `(async (r) => [[...r.headers], await r.clone().text(), await r.json(), r.bodyUsed, await r.text().catch((e) => e.name), await new Request('http://a/', { method: 'post', body: new URLSearchParams({ a: 'b c' }) }).text()])(Response.json({ a: 1 }, { headers: { B: ' c ' } }))`,
  others: `[require('os').EOL, require('tty').isatty(99), require('module').isBuiltin('node:fs'), require('perf_hooks').performance === performance, performance.measure('m', { start: 1, end: 3 }).duration, typeof process.hrtime.bigint()]`,
};
const ATTEMPT = 'const attempt = (act) => { try { return act() } catch (error) { return [error.name, error.code] } };';

test.each(Object.entries(LIKE_NODE))('%s behaves as in Node', async (_name, code) => {
  const interp = await start();
  expect(await interp.eval(`${ATTEMPT} ${code}`)).toEqual(
    await new Function('require', `${ATTEMPT} return ${code}`)(createRequire(import.meta.url)),
  );
});

test('every module of Node can be imported, and what is missing says so when used', async () => {
  const interp = await start();
  await interp.eval(`for (const name of ${JSON.stringify(builtinModules)}) await import(name)`);
  expect(
    await interp.eval(
      'const { Socket } = await import("node:dgram"); class Mine extends Socket {}; (await import("cluster")).isPrimary',
    ),
  ).toBe(true);
  for (const code of [
    'new Mine()',
    'require("dns").promises.resolve4("a.test")',
    'require("crypto").setEngine()',
    'require("v8").writeHeapSnapshot()',
  ]) {
    expect(await failure(interp.eval(code))).toMatchObject({
      code: 'ERR_UNSUPPORTED',
      message: expect.stringContaining('is not available in a safe interpreter'),
    });
  }
});

test('process has what the host gave, and its events', async () => {
  const interp = await start({ env: { GIVEN: '1' } });
  expect(
    await interp.eval(
      '[process.env, process.argv, process.cwd(), process.pid, require("os").hostname(), require("process") === process]',
    ),
  ).toEqual([{ GIVEN: '1' }, ['node'], '/', 1, 'safe-interp', true]);
  expect(
    await interp.eval(
      'new Promise((resolve) => { process.on("unhandledRejection", resolve); Promise.reject("caught") })',
    ),
  ).toBe('caught');
  await failure(interp.eval('process.on("exit", (code) => console.log(code)); process.exitCode = 4; process.exit()'));
  expect([interp.printed.stdout, await interp.closed]).toEqual(['4\n', { reason: 'exit', exitCode: 4 }]);
});

test("console's other methods", async () => {
  const interp = await start();
  await interp.eval(
    'console.group("g"); console.count(); console.log("a\\nb"); console.groupEnd(); console.table([{ a: 1 }]); console.assert(false, "no")',
  );
  expect(interp.printed).toEqual({
    stdout:
      'g\n  default: 1\n  a\n  b\n┌─────────┬───┐\n│ (index) │ a │\n├─────────┼───┤\n│ 0       │ 1 │\n└─────────┴───┘\n',
    stderr: 'Assertion failed: no\n',
  });
});

test('a global is made at first use, and can be declared over', async () => {
  const interp = await start();
  const isLazy = (name) => interp.eval(`'get' in Object.getOwnPropertyDescriptor(globalThis, '${name}')`);
  expect([
    await isLazy('Buffer'),
    await interp.eval('Buffer.of(1).length'),
    await isLazy('Buffer'),
    await isLazy('URL'),
  ]).toEqual([true, 1, false, true]);
  expect(
    await interp.eval(
      'const file = 1, process = 2; function load() { return 3 }; var URL = 4; [file, process, load(), URL, require("stream").Readable.name]',
    ),
  ).toEqual([1, 2, 3, 4, 'Readable']);
});

test("inspect shows a guest's own proxies, and never what the mask's proxies guard", async () => {
  const interp = await start({ deny: ['clock', 'eval'] });
  const code = `const seen = [], { inspect } = require('util'), own = {};
    Object.prototype[inspect.custom] = function () { seen.push(this); return '' };
    const targetsOf = (proxy) => (seen.length = 0, inspect(proxy, { showProxy: true }), seen.filter((each) => each !== proxy));
    const found = [targetsOf(new Proxy(own, {})).includes(own), targetsOf(Date).length, targetsOf(Function).length];
    delete Object.prototype[inspect.custom];
    found`;
  expect(await interp.eval(code)).toEqual([true, 0, 0]);
});

test('the library loads after a guest has replaced the globals, and again after an interruption', async () => {
  const interp = await start({ limits: { onTimeout: 'interrupt' } });
  await interp.eval('Promise = Map = WeakMap = null; 0');
  for (const timeMs of [2, 5, 10, 20])
    await interp.eval('require("stream"), require("zlib"); for (;;);', { timeMs }).catch(() => {});
  expect(
    await interp.eval(
      'require("stream").Readable.from(["a"]).pipe(require("zlib").createGzip()).toArray().then(({ length }) => length > 0)',
    ),
  ).toBe(true);
});
