import dns from 'node:dns';
import http from 'node:http';
import { Supervisor } from 'safe-interp';
import { expect, onTestFinished, test, vi } from 'vitest';
import { listening, start } from '../../support/index.js';

/** The proxy dials nothing: it answers in the target's place. Every name that resolves does so to loopback. */
async function behindProxy(connect, { credentials = 'me:p%40ss', noProxy } = {}) {
  const asked = [];
  const site = http.createServer(({ headers }, response) => response.end(`proxied ${headers.host}`));
  const proxy = http.createServer().on('connect', ({ url, headers }, socket) => {
    asked.push(url);
    if (headers['proxy-authorization'] !== `Basic ${btoa('me:p@ss')}`) return socket.end('HTTP/1.1 407 Who\r\n\r\n');
    socket.write(`HTTP/1.1 200 OK\r\n\r\n${url.endsWith(':25') ? 'greeting' : ''}`);
    site.emit('connection', socket);
  });
  const url = `http://${credentials}@127.0.0.1:${await listening(proxy)}`;
  const lookup = vi
    .spyOn(dns, 'lookup')
    .mockImplementation((name, _options, done) =>
      name === 'inside.test'
        ? done(null, [{ address: '127.0.0.1', family: 4 }])
        : done(Object.assign(new Error('unknown'), { code: 'ENOTFOUND' })),
    );
  onTestFinished(() => lookup.mockRestore());
  const interp = await start({ policy: { connect } }, { proxy: { url, noProxy } });
  const get = (host) =>
    interp.eval(`fetch('http://${host}/').then((response) => response.text(), (error) => error.code)`);
  return { interp, asked, get };
}

test('the policy is checked on the target, and the proxy needs no rule', async () => {
  const { interp, asked, get } = await behindProxy([{ host: 'api.test' }, { host: 'inside.test' }]);
  expect([await get('api.test'), await get('other.test'), await get('inside.test')]).toEqual([
    'proxied api.test',
    'EACCES',
    'EACCES',
  ]);
  expect(
    await interp.eval(`String(await require('events').once(require('net').connect(25, 'api.test'), 'data'))`),
  ).toBe('greeting');
  expect(asked).toEqual(['api.test:80', 'api.test:25']);
});

test('under `*` the proxy gets only addresses that were checked', async () => {
  const { asked, get } = await behindProxy([{ host: '*' }, { host: '127.0.0.1' }]);
  expect([await get('api.test'), await get('inside.test'), asked]).toEqual([
    'ENOTFOUND',
    'proxied inside.test',
    ['127.0.0.1:80'],
  ]);
});

test('loopback and the no-proxy list are dialled directly', async () => {
  const port = await listening(http.createServer((_request, response) => response.end('direct')));
  const { asked, get } = await behindProxy([{ host: '*.test' }, { host: '127.0.0.1' }], { noProxy: ['.test'] });
  expect([await get(`inside.test:${port}`), await get(`127.0.0.1:${port}`), asked]).toEqual(['direct', 'direct', []]);
});

test("a proxy's refusal is in the log, and its password is not", async () => {
  const { interp, get } = await behindProxy([{ host: 'api.test' }], { credentials: 'me:secret' });
  expect(await get('api.test')).toBe('ECONNREFUSED');
  expect(interp.supervisor.errors()).toContain('connect api.test:80 through the proxy: it answered 407');
  expect(interp.supervisor.errors()).not.toContain('secret');
  expect(() => new Supervisor({ proxy: { url: 'socks://me:secret@a' } })).toThrow(
    /^proxy\.url must be a URL(?!.*secret)/,
  );
});
