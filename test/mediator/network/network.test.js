import { hash } from 'node:crypto';
import dns from 'node:dns';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { codeOf, delay, eventually, failure, folder, has, host, listening, start } from '../../support/index.js';

const LOOPBACK = '127.0.0.1';
const allowing = (...ports) => ({ policy: { connect: [{ host: LOOPBACK, ports }] } });

/** Answers each lookup with the next of these loopback addresses. */
function standInResolver(...addresses) {
  const lookup = vi
    .spyOn(dns, 'lookup')
    .mockImplementation((_name, _options, done) =>
      done(null, [{ address: addresses.length > 1 ? addresses.shift() : addresses[0], family: 4 }]),
    );
  onTestFinished(() => lookup.mockRestore());
  return lookup;
}

async function serve(handler, address) {
  const requests = [];
  const server = http.createServer(async (request, response) => {
    requests.push(request);
    handler(request, response, await text(request).catch(() => ''));
  });
  const port = await listening(server, address);
  return { port, requests, url: `http://${address?.includes(':') ? `[${address}]` : (address ?? LOOPBACK)}:${port}` };
}

const echo = ({ method, url, headers }, response, body) => response.end(JSON.stringify({ method, url, headers, body }));

describe('fetch', () => {
  test('is refused with no rule, and the log names the rule', async () => {
    const { url, port, requests } = await serve(echo);
    const interp = await start(allowing(port + 1));
    expect(await failure(interp.eval(`fetch('${url}')`))).toMatchObject({
      name: 'TypeError',
      code: 'EACCES',
      cause: { code: 'EACCES' },
    });
    expect(await codeOf(interp.eval('fetch("file:///etc/passwd")'))).toBe('EACCES');
    expect(interp.supervisor.errors()).toContain(`add { host: "127.0.0.1", ports: [${port}] } to policy.connect`);
    expect(requests).toHaveLength(0);
    expect(await (await start(allowing(port))).eval(`(await fetch('${url}')).status`)).toBe(200);
  });

  test('sends every kind of body, and keeps the Host header its own', async () => {
    const { url, port } = await serve(echo);
    const interp = await start(allowing(port));
    const [plain, large, streamed, form] = await interp.eval(`
      const post = async (body, headers) => (await fetch(new Request('${url}/a?b#c', { method: 'POST', body, headers }))).json();
      const form = new FormData(); form.append('file', new Blob(['é']), 'a.txt');
      Promise.all([post('text', { 'X-Mine': '1', Host: 'other.example' }), post('x'.repeat(3e6)), post(ReadableStream.from(['a', 'b'].map((s) => Buffer.from(s)))), post(form)])`);
    expect(plain).toMatchObject({
      method: 'POST',
      url: '/a?b',
      body: 'text',
      headers: { 'x-mine': '1', host: `${LOOPBACK}:${port}`, 'content-length': '4' },
    });
    expect([large.body.length, streamed.body]).toEqual([3e6, 'ab']);
    expect(form.body).toContain('name="file"; filename="a.txt"\r\nContent-Type: application/octet-stream\r\n\r\né\r\n');
  });

  test('gives status, headers and a decoded body, over IPv6 too', async () => {
    const { url, port } = await serve(
      (_request, response) =>
        response
          .writeHead(404, 'Gone Out', { 'content-encoding': 'gzip', 'set-cookie': ['a', 'b'] })
          .end(gzipSync('é')),
      '::1',
    );
    const interp = await start({ policy: { connect: [{ host: '::1/128', ports: [[port, port]] }] } });
    expect(
      await interp.eval(
        `const r = await fetch('${url}'); [r.ok, r.status, r.statusText, r.headers.getSetCookie(), await r.text()]`,
      ),
    ).toEqual([false, 404, 'Gone Out', ['a', 'b'], 'é']);
  });

  test('streams a body with backpressure, and an abort closes the connection', async () => {
    let sent = 0;
    let response;
    const { url, port } = await serve((request, outgoing) => {
      if (request.url === '/silent') return;
      const pump = () => {
        while (((sent += 65536), outgoing.write(Buffer.alloc(65536))));
      };
      (response = outgoing).on('drain', pump);
      pump();
    });
    const interp = await start(allowing(port));
    await interp.eval(
      `var aborter = new AbortController(), reader = (await fetch('${url}', { signal: aborter.signal })).body.getReader(); (await reader.read()).done`,
    );
    await delay(300);
    expect(sent).toBeLessThan(3e7);
    const closed = once(response, 'close');
    expect(await interp.eval('aborter.abort(); reader.read().catch((error) => error.name)')).toBe('AbortError');
    await closed;
    expect((await failure(interp.eval(`fetch('${url}/silent', { signal: AbortSignal.timeout(30) })`))).name).toBe(
      'TimeoutError',
    );
  });

  test('responses that nobody reads hold no socket', async () => {
    const { url, port } = await serve(echo);
    const interp = await start(allowing(port));
    expect(
      await interp.eval(
        `const kept = []; for (let i = 0; i < 150; i++) kept.push(await fetch('${url}')); (await kept[0].json()).method`,
      ),
    ).toBe('GET');
    await interp.idle();
  });

  test('idle connections make way for new ones, and a narrower policy holds on them', async () => {
    const { url, port, requests } = await serve(echo);
    standInResolver(LOOPBACK);
    const interp = await start({ policy: { connect: [{ host: '*.test' }, { host: LOOPBACK }] } });
    await interp.eval(`for (let i = 0; i < 262; i++) await (await fetch('http://a' + i + '.test:${port}')).text()`);
    await interp.eval(`await (await fetch('${url}')).text()`);
    expect(await codeOf(interp.eval(`restrict({}, () => fetch('${url}'))`))).toBe('EACCES');
    expect(requests).toHaveLength(263);
  });

  test('checks every redirect, and drops credentials between origins', async () => {
    const target = await serve(echo);
    const first = await serve(({ url }, response) =>
      response.writeHead(url === '/307' ? 307 : 302, { location: url === '/loop' ? url : `${target.url}/next` }).end(),
    );
    const code = (path, options = '') =>
      `fetch('${first.url}${path}', { method: 'POST', body: 'b', headers: { authorization: 'x' }, ${options} })`;
    expect(await codeOf((await start(allowing(first.port))).eval(code('/')))).toBe('EACCES');
    expect(target.requests).toHaveLength(0);
    const interp = await start(allowing(first.port, target.port));
    const follow = (path) =>
      interp.eval(
        `${code(path)}.then(async (r) => [r.redirected, r.url, await r.json()]).then(([a, b, c]) => [a, b, c.method, c.body, c.headers.authorization])`,
      );
    expect([await follow('/'), await follow('/307')]).toEqual([
      [true, `${target.url}/next`, 'GET', '', undefined],
      [true, `${target.url}/next`, 'POST', 'b', undefined],
    ]);
    expect(await interp.eval(`(await ${code('/', 'redirect: "manual"')}).status`)).toBe(302);
    expect((await failure(interp.eval(code('/loop')))).cause.message).toBe('redirect count exceeded');
  });

  test('a name reaches a private address only if a rule lists it, and the checked address is the dialled one', async () => {
    const { port, requests } = await serve((_request, response) => response.setHeader('connection', 'close').end());
    const lookup = standInResolver(LOOPBACK, LOOPBACK, '127.0.0.2');
    const get = (interp, name) =>
      interp.eval(`fetch('http://${name}:${port}/').then((response) => response.status, (error) => error.code)`);
    const byName = await start({ policy: { connect: [{ host: 'api.test' }] } });
    expect([await get(byName, 'unlisted.test'), lookup.mock.calls.length]).toEqual(['EACCES', 0]);
    expect([await get(byName, 'api.test'), requests.length]).toEqual(['EACCES', 0]);
    expect(byName.supervisor.errors()).toContain('its address 127.0.0.1 is private');
    const listed = await start({ policy: { connect: [{ host: 'api.test' }, { host: LOOPBACK }] } });
    expect([await get(listed, 'api.test'), lookup.mock.calls.length, requests[0].headers.host]).toEqual([
      200,
      2,
      `api.test:${port}`,
    ]);
    expect(await get(listed, 'api.test')).toBe('EACCES');
  });

  test.runIf(has('openssl'))('https verifies the certificate', async () => {
    const dir = folder();
    const [key, cert] = ['key', 'cert'].map((name) => join(dir, name));
    await execa('openssl', [
      'req',
      '-x509',
      '-newkey',
      'rsa:2048',
      '-nodes',
      '-subj',
      '/CN=test',
      '-addext',
      'subjectAltName=IP:127.0.0.1',
      '-keyout',
      key,
      '-out',
      cert,
    ]);
    const port = await listening(
      https.createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (_request, response) =>
        response.end('secure'),
      ),
    );
    const program = `const interp = await new Supervisor().create(${JSON.stringify({ ...allowing(port), deny: ['timers', 'clock', 'random', 'wasm'] })});
      console.log(await interp.eval("fetch('https://127.0.0.1:${port}').then((response) => response.text(), (error) => error.code)"))`;
    expect([
      (await host(program)).stdout,
      (await host(program, { env: { NODE_EXTRA_CA_CERTS: cert } })).stdout,
    ]).toEqual(['DEPTH_ZERO_SELF_SIGNED_CERT', 'secure']);
  });
});

describe('node:net', () => {
  const echoServer = () => net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
  const talk = (target, data = '"hi"') =>
    `require('stream/consumers').text(require('net').connect(${target}).end(${data})).catch((error) => error.code)`;

  test('connects to what is listed', async () => {
    const [port, other] = [await listening(echoServer()), await listening(echoServer())];
    const interp = await start(allowing(port));
    expect([await interp.eval(talk(`${port}, '127.0.0.1'`)), await interp.eval(talk(`${other}, '127.0.0.1'`))]).toEqual(
      ['hi', 'EACCES'],
    );
    expect(await interp.eval(talk(`{ port: ${port}, host: '::ffff:127.0.0.1' }`, '"x".repeat(5e6)'))).toHaveLength(5e6);
  });

  test.each([2048, 2 ** 24])(
    'sockets that are read at once or late lose nothing, with messageBytes %i',
    async (messageBytes) => {
      const sent = [1, 2, 3].map((seed) => Buffer.alloc(3e5).map((_byte, index) => (index * seed) % 251));
      const server = net.createServer((socket) => socket.once('data', ([which]) => socket.end(sent[which])));
      const port = await listening(server);
      const interp = await start({ ...allowing(port), limits: { messageBytes } });
      const digests = await interp.eval(`Promise.all([0, 1, 2].map(async (which) => {
      const socket = require('net').connect(${port}, '127.0.0.1'), hash = require('crypto').createHash('sha256');
      socket.write(Buffer.of(which));
      await new Promise((resolve) => setTimeout(resolve, 50 * which));
      for await (const chunk of socket) hash.update(chunk);
      return hash.digest('hex');
    }))`);
      expect(digests).toEqual(sent.map((bytes) => hash('sha256', bytes)));
    },
  );

  test('a peer waits while the guest does not read, so the host holds little', async () => {
    let peer;
    const port = await listening(
      net.createServer((socket) => (peer = socket.on('error', () => {})).end(Buffer.alloc(6e7))),
    );
    const interp = await start(allowing(port));
    await interp.eval(
      `var socket = require('net').connect(${port}, '127.0.0.1'); await require('events').once(socket, 'readable')`,
    );
    await delay(300);
    expect(peer.writableFinished).toBe(false);
    expect(await interp.eval('let size = 0; for await (const { length } of socket) size += length; size')).toBe(6e7);
  });

  test('looks up only names that it may dial, and a lookup of its own gets no benefit of the name', async () => {
    const port = await listening(echoServer());
    const lookup = standInResolver(LOOPBACK, LOOPBACK, '127.0.0.2');
    const interp = await start({
      policy: {
        connect: [
          { host: '*.api.test', ports: [port] },
          { host: LOOPBACK, ports: [1] },
        ],
      },
    });
    const find = (name) =>
      interp.eval(`require('dns/promises').lookup('${name}').then(({ address }) => address, (error) => error.code)`);
    expect([await find('other.test'), lookup.mock.calls.length, await find('a.api.test')]).toEqual([
      'EACCES',
      0,
      LOOPBACK,
    ]);
    const own = `lookup: (name, options, done) => done(null, [{ address: '${LOOPBACK}', family: 4 }])`;
    const dial = (name, more = '') => interp.eval(talk(`{ port: ${port}, host: '${name}', ${more} }`));
    expect([await dial('a.api.test', own), await dial('b.api.test', own), await dial('b.api.test')]).toEqual([
      'hi',
      'EACCES',
      'hi',
    ]);
    expect(await find('c.api.test')).toBe('EACCES');
    expect(interp.supervisor.errors()).toContain(
      'look up other.test: no rule allows it; to allow it, add { host: "other.test" }',
    );
  });

  test('a write waits while the peer does not read, and a server has its address at once', async () => {
    const port = await listening(net.createServer({ pauseOnConnect: true }));
    const interp = await start({ policy: { ...allowing(port).policy, listen: [{ ports: [0] }] } });
    await interp.eval(`var sent = 0, socket = require('net').connect(${port}, '127.0.0.1');
      (function pump() { socket.write(Buffer.alloc(3e4), () => ((sent += 3e4), pump())) })()`);
    await delay(300);
    expect(await interp.eval('sent')).toSatisfy((sent) => sent > 0 && sent < 3e7);
    expect(await interp.eval('require("net").createServer().listen(0).address().address')).toBe(LOOPBACK);
  });

  /** Corks the supervisor's socket, which then queues as if the kernel's buffer were full. Lists the queue's lengths. */
  function stallWrites(port, ms) {
    const queues = [];
    const { write } = net.Socket.prototype;
    const spy = vi.spyOn(net.Socket.prototype, 'write').mockImplementation(function (...args) {
      if (this.remotePort === port && queues.push(this.writableBuffer.length) === 1) {
        this.cork();
        setTimeout(() => this.uncork(), ms).unref();
      }
      return write.apply(this, args);
    });
    onTestFinished(() => spy.mockRestore());
    return queues;
  }

  test('tiny writes that cannot go out wait in the guest, and all arrive', async () => {
    const server = net.createServer({ pauseOnConnect: true });
    const accepted = new Promise((resolve) => server.once('connection', resolve));
    const interp = await start(allowing(await listening(server)));
    const queues = stallWrites(server.address().port, 500);
    await interp.eval(`const socket = require('net').connect(${server.address().port}, '127.0.0.1');
      await require('events').once(socket, 'connect');
      for (let count = 0; count < 2000; count++) await new Promise((resolve) => socket.write('x', resolve));
      void socket.end()`);
    expect(await text(await accepted)).toHaveLength(2000);
    expect(Math.max(...queues)).toBeLessThan(300);
  });

  test.each([6e4, 1])('a guest that sends %i bytes at a time and never waits loses the socket', async (size) => {
    const port = await listening(net.createServer({ pauseOnConnect: true }));
    const interp = await start(allowing(port));
    stallWrites(port, 60_000);
    // Each new handle on the same stream believes that it has the whole window.
    const outcome =
      interp.eval(`const socket = require('net').connect(${port}, '127.0.0.1'), { once } = require('events');
      await once(socket, 'connect');
      for (let count = 0; count < 400; count++) {
        const handle = Object.assign(new socket._handle.constructor(), { onread() {} });
        handle.attach(socket._handle.id), handle.readStart(), handle.writeBuffer({}, Buffer.alloc(${size}));
      }
      (await once(socket, 'error'))[0].code`);
    expect(await outcome).toBe('ENOBUFS');
  });

  test('reaches a Unix socket by its name alone', async () => {
    const path = join(folder(), 'socket');
    await listening(echoServer(), path);
    const interp = await start({
      policy: {
        unix: [
          { name: 'service', path },
          { name: 'down', path: `${path}-absent` },
        ],
      },
    });
    expect([await interp.eval(talk('"service"')), await interp.eval(talk(JSON.stringify(path)))]).toEqual([
      'hi',
      'EACCES',
    ]);
    expect(
      (await failure(interp.eval('require("events").once(require("net").connect("down"), "connect")'))).message,
    ).toBe('connect ENOENT down');
  });

  test('listens on the listed ports for the listed peers, until the interpreter ends', async () => {
    const interp = await start({ policy: { listen: [{ ports: [0], from: ['127.0.0.1/32'] }] } });
    await interp.eval(`var listen = (...args) => new Promise((resolve) => {
      const server = require('net').createServer((socket) => socket.end('hello ' + socket.remoteAddress));
      server.on('error', (error) => resolve(error.code)).listen(...args, () => resolve(server.address()));
    })`);
    expect([await interp.call('listen', [45678]), await interp.call('listen', [0, '127.0.0.2'])]).toEqual([
      'EACCES',
      'EACCES',
    ]);
    const { address, port } = await interp.call('listen', [0]);
    const from = (localAddress) =>
      text(net.connect({ host: address, port, localAddress })).catch((error) => error.code);
    expect([address, await from(LOOPBACK), await from('127.0.0.2')]).toEqual([LOOPBACK, 'hello 127.0.0.1', '']);
    await interp.delete();
    expect(await from(LOOPBACK)).toBe('ECONNREFUSED');
  });

  test('sockets have a limit, and close with the interpreter', async () => {
    let open = 0;
    const port = await listening(net.createServer((socket) => (open++, socket.resume().on('close', () => open--))));
    const interp = await start(allowing(port));
    const outcomes = await interp.eval(
      `Promise.all(Array.from({ length: 262 }, () => require('events').once(require('net').connect(${port}, '127.0.0.1'), 'connect').then(() => 'open', (error) => error.code)))`,
    );
    expect(outcomes).toEqual([...Array(256).fill('open'), ...Array(6).fill('EMFILE')]);
    await eventually(() => open).toBe(256);
    await interp.delete();
    await eventually(() => open).toBe(0);
  });
});
