import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import dns from 'node:dns';
import { execCli } from '../../../support/exec.js';
import { folder, has, hasBubblewrap, listening, supervise } from '../../../support/index.js';

const echoing = (name) => createServer((request, response) => request.pipe(response.setHeader('server', name)));
const FETCH = `for (const url of process.argv.slice(1)) console.log(await fetch(url, { method: 'POST', body: 'x'.repeat(1e6) })
  .then(async (response) => response.headers.get('server') + (await response.text()).length, (error) => error.cause.code))`;
const fetching = (...urls) => ['--input-type=module', '-e', FETCH, ...urls];
const SERVE = `const server = require('http').createServer((request, response) => response.end('inside'))
  .listen(+process.argv[1], 'localhost', () => console.log(server.address().port)).on('error', (error) => console.log(error.code))`;

async function freePort() {
  const server = createServer();
  const port = await listening(server);
  await once(server.close(), 'close');
  return port;
}

describe.runIf(hasBubblewrap())("a confined program's network", () => {
  test('is its own loopback, and nothing else', async () => {
    const port = await listening(echoing('host'));
    const own = `require('http').createServer((_, response) => response.end('own')).listen(${port}, '127.0.0.1',
      () => fetch('http://127.0.0.1:${port}').then((response) => response.text()).then(console.log).then(process.exit))`;
    expect((await supervise().exec('node', ['-e', own], { cwd: folder() })).stdout).toBe('own\n');
  });

  test('reaches listed hosts, by the checks that a guest has', async () => {
    const [listed, other] = [
      await listening(echoing('listed'), '127.0.0.2'),
      await listening(echoing('other'), '127.0.0.3'),
    ];
    const ADDRESSES = { 'listed.test': '127.0.0.2', 'private.test': '127.0.0.3' };
    const lookup = vi
      .spyOn(dns, 'lookup')
      .mockImplementation((name, _options, done) => done(null, [{ address: ADDRESSES[name], family: 4 }]));
    onTestFinished(() => lookup.mockRestore());
    const supervisor = supervise();
    const connect = [
      { host: 'listed.test', ports: [listed] },
      { host: '127.0.0.2', ports: [listed] },
      { host: 'private.test' },
    ];
    const options = { cwd: folder(), policy: { connect } };
    const urls = [`listed.test:${listed}`, `unlisted.test:${listed}`, `private.test:${other}`].map(
      (each) => `http://${each}`,
    );
    expect((await supervisor.exec('node', fetching(...urls), options)).stdout).toBe('listed1000000\nEACCES\nEACCES\n');
    expect(lookup.mock.calls.map(([name]) => name)).toEqual(['listed.test', 'private.test']);
    expect(supervisor.errors()).toContain(`add { host: "unlisted.test", ports: [${listed}] } to policy.connect`);
    connect.push({ host: '127.0.0.3' });
    expect((await supervisor.exec('node', fetching(urls[2]), options)).stdout).toBe('other1000000\n');
  });

  test.runIf(has('curl'))("reaches a listed port of the host's with fetch and curl, proxy or not", async () => {
    const [listed, other] = [await listening(echoing('listed')), await listening(echoing('other'))];
    const curl = (flags, port) => `curl -sf ${flags} -d ${port} http://127.0.0.1:${port} && echo;`;
    const script = ['', '--proxytunnel', "--noproxy '*'"]
      .map((flags) => curl(flags, listed) + curl(flags, other))
      .join('');
    const flags = [`--allow-net=localhost:${listed}`];
    expect((await execCli(folder(), flags, ['sh', '-c', script])).stdout).toBe([listed, listed, listed].join('\n'));
    const fetched = await execCli(folder(), flags, [
      'node',
      ...fetching(`http://localhost:${listed}`, `http://127.0.0.1:${other}`),
    ]);
    expect(fetched.stdout).toBe('listed1000000\nECONNREFUSED');
  });

  test.each([
    ['a listed port', (port) => [port, [port]], 'inside'],
    ['any port of a range', () => [0, [[1024, 65535]]], 'inside'],
    ['no port that is not listed', (port) => [port, [1]], 'ECONNREFUSED'],
  ])('forwards %s', async (_what, choose, expected) => {
    const [asked, ports] = choose(await freePort());
    const program = supervise().exec('node', ['-e', SERVE, String(asked)], {
      cwd: folder(),
      policy: { listen: [{ ports: ports[0] === 1 ? [await freePort()] : ports }] },
    });
    const port = Number((await once(program.stdout, 'data'))[0]);
    const get = () =>
      fetch(`http://127.0.0.1:${port}`).then(
        (response) => response.text(),
        (error) => error.cause.code,
      );
    expect(await get()).toBe(expected);
    program.kill();
    await program;
    expect(await get()).not.toBe('inside');
  });

  test('has a port taken that is taken on the host', async () => {
    const port = await listening(echoing('host'));
    const { stdout } = await supervise().exec('node', ['-e', SERVE, String(port)], {
      cwd: folder(),
      policy: { listen: [{ ports: [port] }] },
    });
    expect(stdout).toBe('EADDRINUSE\n');
  });

  test('closes a connection that the program gave up before it stood', async () => {
    const server = echoing('listed');
    const port = await listening(server);
    const closed = once(server, 'connection').then(([socket]) => once(socket, 'close'));
    // Node gives the first address up while its thread is held, and the second is refused.
    const code = `const lookup = (_name, _options, done) => done(null, ['127.0.0.1', '127.0.0.9'].map((address) => ({ address, family: 4 })));
      net.connect({ host: 'two', port: ${port}, lookup, autoSelectFamilyAttemptTimeout: 10 }).on('error', () => console.log('failed'));
      setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30));
      process.stdin.resume()`;
    const policy = { connect: [{ host: '127.0.0.1', ports: [port] }] };
    const program = supervise().exec('node', ['-e', code], { cwd: folder(), policy });
    await closed;
    program.stdin.end();
    expect(await program).toMatchObject({ exitCode: 0, stdout: 'failed\n', stderr: '' });
  });

  test('takes nonsense on its gateway without harm', async () => {
    const port = await listening(echoing('listed'));
    const code = `for (const line of ['x'.repeat(1e6), 'connect \\0 1\\n', 'accept 1\\n', 'listen ${port}\\n', 'connect 127.0.0.1 99999\\n', ''])
      await new Promise((done) => (net.connect('/run/safe-interp/gateway').on('error', () => {}).on('close', done).resume().end(line)));`;
    const args = ['--input-type=module', '-e', `import net from 'net'; ${code} ${FETCH}`, `http://127.0.0.1:${port}`];
    const policy = { connect: [{ host: '127.0.0.1', ports: [port] }] };
    expect((await supervise().exec('node', args, { cwd: folder(), policy })).stdout).toBe('listed1000000\n');
  });
});
