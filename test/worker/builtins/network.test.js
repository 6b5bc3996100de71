import { createHash } from 'node:crypto';
import http from 'node:http';
import { createRequire } from 'node:module';
import { text } from 'node:stream/consumers';
import { brotliCompressSync, deflateRawSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { codeOf, listening, start } from '../../support/index.js';

const policy = { listen: [{ ports: [0] }], connect: [{ host: '127.0.0.1' }, { host: 'localhost' }] };

const PRELUDE = `const net = require('net'), http = require('http'), { once } = require('events'), { text } = require('stream/consumers');
  const servers = [], host = '127.0.0.1', agent = new http.Agent({ keepAlive: true });
  const serve = async (server) => (servers.push(server), await once(server.listen(0, host), 'listening'), server.address().port);
  const ask = async (port, options, body) => (await once(http.request({ host, port, agent, ...options }).end(body), 'response'))[0];
  const raw = (port, data) => text(net.connect(port, host).end(data));
  const answering = (data) => serve(net.createServer((socket) => socket.once('data', () => socket.end(data))));
  const outcome = (work) => work.catch(({ code, syscall, reason, bytesParsed }) => ({ code, syscall, reason, bytesParsed }));
  const finish = () => { agent.destroy(); for (const server of servers) server.close().closeAllConnections?.() };`;

/** Each runs in an interpreter and here, and must give the same. */
const LIKE_NODE = {
  'a half-closed socket': `const port = await serve(net.createServer({ allowHalfOpen: true }, async (socket) => {
      let size = 0; socket.on('data', (chunk) => (size += chunk.length)).on('end', () => socket.end('got ' + size)) }));
    const socket = net.connect(port, 'localhost'), events = [];
    for (const name of ['connect', 'ready', 'finish', 'end', 'close']) socket.on(name, () => events.push(name));
    let answer = ''; socket.end(Buffer.alloc(3e6)).on('data', (chunk) => (answer += chunk)); await once(socket, 'close');
    return [answer, events, socket.bytesWritten, socket.bytesRead]`,
  'writes just before destroy': `return raw(await serve(net.createServer((socket) => socket.once('data', () => { socket.write('a'); socket.write('b'); socket.destroy() }))), 'x')`,
  'a refused, a reset and an idle connection': `const closed = await serve(net.createServer()); servers.pop().close();
    const port = await serve(net.createServer((socket) => socket.once('data', () => socket.resetAndDestroy())));
    const idle = net.connect({ port, host, timeout: 5 }); await once(idle, 'timeout'); idle.write('x');
    return [await outcome(text(idle)), await outcome(raw(closed, 'x'))]`,
  'reading into a buffer of its own': `const pieces = [], buffer = Buffer.alloc(2), port = await answering('abcde');
    const socket = net.connect({ port, host, onread: { buffer, callback: (length) => void pieces.push(buffer.toString('utf8', 0, length)) } });
    socket.write('x'); await once(socket, 'close'); return pieces`,
  'the parts of http': `return [require('_http_agent').Agent === http.Agent, require('_http_common').methods.length, require('http2').constants.HTTP2_HEADER_PATH]`,
  'masking a WebSocket frame, where Node offers it': `const key = Buffer.of(1, 2, 3, 255), data = Buffer.from('abcdefghi');
    http.websocketMask?.(data, key, data, 2, 6); const masked = [...data]; http.websocketUnmask?.(data, key); return [masked, [...data]]`,
  'a block list': `const list = new net.BlockList(); list.addSubnet('10.0.0.0', 8); list.addRange('::1', '::f', 'ipv6');
    return [list.rules, list.check('10.2.3.4'), list.check('::10', 'ipv6'), new net.SocketAddress({ address: '0::1', family: 'ipv6', port: 1 }).toJSON()]`,
  'requests on one connection': `const sockets = new Set(), seen = [];
    const port = await serve(http.createServer(async (request, response) => { sockets.add(request.socket);
      const body = await text(request); response.sendDate = false;
      if (request.method === 'HEAD') return response.setHeader('content-length', 9).end();
      response.writeEarlyHints({ link: '</a>; rel=preload' }); response.write('é\\n\\n'); response.addTrailers({ size: body.length }); response.end(request.url) }));
    const headers = Object.fromEntries(Array.from({ length: 40 }, (_, index) => ['x-' + index, 'ÿ']));
    for (const [options, body] of [[{ method: 'HEAD' }], [{ method: 'POST', path: '/a', headers }, 'x'.repeat(1e6)], [{}]]) {
      const response = await ask(port, options, body); seen.push([response.statusCode, response.rawHeaders, await text(response), { ...response.trailers }]) }
    return [seen, sockets.size]`,
  'pipelined and bad requests': `const port = await serve(http.createServer((request, response) => { response.sendDate = false; response.end(request.url) }));
    const request = (path, more = '\\r\\n') => 'POST ' + path + ' HTTP/1.1\\r\\nHost: a\\r\\n' + more;
    return [await raw(port, request('/1', 'Content-Length: 2\\r\\n\\r\\nab') + request('/2')), await raw(port, 'NONSENSE\\r\\n\\r\\n'), await raw(port, request('/', 'A: ' + 'a'.repeat(2e4)))]`,
  'bad and unframed responses': `return Promise.all(['HTTP/1.1 200 OK\\r\\nContent-Length: x\\r\\n\\r\\n', 'HTTP/1.0 200 OK\\r\\n\\r\\nto the end', 'HTTP/1.1 200 OK\\r\\nContent-Length: 9\\r\\n\\r\\nshort']
    .map(async (data) => outcome(ask(await answering(data)).then(text))))`,
  'an upgrade and a tunnel': `const server = http.createServer(), port = await serve(server), heads = [];
    for (const [event, status, options] of [['upgrade', 101, { headers: { connection: 'upgrade', upgrade: 'x' } }], ['connect', 200, { method: 'CONNECT', path: 'a:1' }]]) {
      server.on(event, (_request, socket) => socket.end('HTTP/1.1 ' + status + ' OK\\r\\nConnection: upgrade\\r\\nUpgrade: x\\r\\n\\r\\nother\\r\\n\\r\\nprotocol'));
      const [, socket, head] = await once(http.request({ host, port, agent, ...options }).end(), event); heads.push(head + await text(socket)) }
    return heads`,
  'the usual type of service': `const socket = net.connect(await serve(net.createServer((peer) => peer.end())), host); await once(socket, 'connect');
    return [socket.setTypeOfService?.(0).getTypeOfService(), await text(socket)]`,
  'a head that comes too slowly': `const socket = net.connect(await serve(http.createServer({ headersTimeout: 10, connectionsCheckingInterval: 10 })), host);
    socket.write('GET / HTTP/1.1\\r\\n'); return text(socket)`,
  'asynchronous context on a reused connection': `const storage = new (require('async_hooks').AsyncLocalStorage)(), seen = [];
    const port = await serve(http.createServer((_request, response) => response.end()));
    for (const store of [1, 2]) await new Promise((done) => storage.run(store, () => http.get({ host, port, agent }, (response) => { seen.push(storage.getStore()); response.resume().on('close', done) })));
    return seen`,
};

test('net and http behave as in Node', async () => {
  const interp = await start({ policy });
  for (const [name, body] of Object.entries(LIKE_NODE)) {
    const code = `(async () => { ${PRELUDE} return (async () => { ${body} })().finally(finish) })()`;
    const plain = await new Function('require', `return ${code}`)(createRequire(import.meta.url));
    expect.soft(await interp.eval(code), name).toEqual(plain);
  }
  await interp.idle();
});

async function site() {
  const encoded = { '/deflate': deflateRawSync('a'), '/gzip,br': brotliCompressSync(gzipSync('b')) };
  const server = http.createServer(async (request, response) => {
    const { url, headers } = request;
    if (encoded[url]) return response.setHeader('content-encoding', url.slice(1)).end(encoded[url]);
    if (url === '/moved') return response.writeHead(307, { location: '/' }).end();
    response.setHeader('content-type', headers['content-type'] ?? 'text/plain').end(await text(request));
  });
  server.on('upgrade', ({ headers }, socket) => {
    const key = `${headers['sec-websocket-key']}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
    const accept = createHash('sha1').update(key).digest('base64');
    socket.write(
      `HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
    );
    socket.on('error', () => {}).end(Buffer.from([0x81, 2, ...Buffer.from('hi')]));
  });
  return `http://127.0.0.1:${await listening(server)}`;
}

const FORM = `const form = new FormData(); form.append('a', 'é');
  const sendForm = async () => [...await (await fetch(url, { method: 'POST', body: form })).formData()];`;

test('fetch and WebSocket behave as in Node', async () => {
  const integrity = `sha256-${createHash('sha256').update('a').digest('base64')}`;
  const code = `(async (url) => { ${FORM}
    const get = (...args) => fetch(...args).then((response) => response.text()).catch((error) => [error.name, error.cause.message]);
    return [await get(url + '/deflate', { integrity: '${integrity}' }), await get(url + '/gzip,br'), await get(url, { integrity: '${integrity}' }),
      await get(url + '/moved', { method: 'PUT', body: 'again' }), await get('data:;BASE64,aGk='), await get(URL.createObjectURL(new Blob(['blob']))), await sendForm(),
      typeof WebSocket === 'function' && await new Promise((resolve) => (new WebSocket(url.replace('http', 'ws')).onmessage = ({ data }) => resolve(data)))];
  })('${await site()}')`;
  expect(await (await start({ policy })).eval(code)).toEqual(await (0, eval)(code));
});

test('fetch works under a mask, which still holds for the guest', async () => {
  const url = await site();
  const interp = await start({ policy, deny: ['wasm', 'timers', 'clock', 'random', 'eval'] });
  // A module whose start function traps, offered wherever undici decodes its own.
  await interp.eval(`var url = '${url.replace('127.0.0.1', 'localhost')}', { from } = Buffer, offered = 0;
    Buffer.from = (...args) => /^AGFzbQ/.test(args[0]) ? (offered++, from('0061736d01000000010401600000030201000801000a05010300000b', 'hex')) : from(...args); 0`);
  expect(await interp.eval(`${FORM} [await sendForm(), offered > 0]`)).toEqual([[['a', 'é']], true]);
  for (const code of [
    'new WebAssembly.Module(new Uint8Array(8))',
    'Date.now()',
    'new (require("net").Socket)().setTimeout(1)',
  ])
    expect(await codeOf(interp.eval(code))).toBe('ERR_TRAPPED');
});
