// Requests on loopback, one after another on a connection that is kept alive. The server has a process of its own.
import assert from 'node:assert/strict';
import { Supervisor } from '../../dist/index.js';

const BODY = 'x'.repeat(1000);
const REPEATS = 300;
const CLIENTS = {
  '`http.get`': (require, url) =>
    new Promise((resolve, reject) =>
      require('node:http')
        .get(url, (response) => {
          let body = '';
          response.on('data', (chunk) => (body += chunk)).on('end', () => resolve(body));
        })
        .on('error', reject),
    ),
  '`fetch`': async (_require, url) => (await fetch(url)).text(),
};

/** Copies bytes and checks nothing: the floor for any design in which they pass through another process. */
const relay = (net, port) =>
  new Promise((resolve) => {
    const server = net.createServer({ noDelay: true }, (client) => {
      const target = net.connect({ host: '127.0.0.1', port, noDelay: true });
      client.on('data', (bytes) => target.write(bytes)).on('error', () => {});
      target.on('data', (bytes) => client.write(bytes)).on('error', () => {});
    });
    server.listen(0, '127.0.0.1', () => resolve(server.address().port));
  });

/** A trusted interpreter has Node's own modules and sockets. */
const contender =
  (get, { safe = false, isRelayed = false }) =>
  async () => {
    const supervisor = new Supervisor();
    const server = await supervisor.create({ safe: false });
    let port = await server.eval(`new Promise((resolve) => require('node:http')
    .createServer((request, response) => response.end('${BODY}'))
    .listen(0, '127.0.0.1', function () { resolve(this.address().port) }))`);
    if (isRelayed)
      port = await (await supervisor.create({ safe: false })).eval(`(${relay})(require('node:net'), ${port})`);
    const interp = await supervisor.create(
      safe ? { policy: { connect: [{ host: '127.0.0.1', ports: [port] }] } } : { safe },
    );
    await interp.eval(`var get = ${get}, run = async () => {
    const start = performance.now();
    let length = 0;
    for (let count = 0; count < ${REPEATS}; count++) length += (await get(require, 'http://127.0.0.1:${port}/')).length;
    return [(performance.now() - start) * 1000 / ${REPEATS}, length];
  }`);
    async function sample() {
      const [microseconds, length] = await interp.call('run', []);
      assert.equal(length, REPEATS * BODY.length);
      return microseconds;
    }
    return { sample, close: () => supervisor.close() };
  };

export const requests = Object.entries(CLIENTS).map(([name, get]) => ({
  title: `a request on loopback with ${name}`,
  unit: 'µs',
  rounds: 21,
  targets: { 'plain Node': 2 },
  contenders: {
    'safe-interp': contender(get, { safe: true }),
    'plain Node': contender(get, {}),
    'a bare relay': contender(get, { isRelayed: true }),
  },
}));
