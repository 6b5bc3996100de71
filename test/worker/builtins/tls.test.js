import { createRequire } from 'node:module';
import { join } from 'node:path';
import tls from 'node:tls';
import { Supervisor } from 'safe-interp';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { makeCertificates } from '../../support/certificates.js';
import { codeOf, folder, has, host, listening, start } from '../../support/index.js';

const require = createRequire(import.meta.url);
const LOOPBACK = [{ host: '127.0.0.1' }];
const policy = { connect: LOOPBACK, listen: [{ ports: [0] }] };

/** Runs on both sides. */
function makeTools(require, certs) {
  const [tls, net, stream, events] = ['tls', 'net', 'stream', 'events'].map((name) => require(name));
  const describeError = (error) => ({ name: error.name, code: error.code, reason: error.reason });
  function attempt(act) {
    try {
      const result = act();
      return result instanceof Promise ? result.catch(describeError) : result;
    } catch (error) {
      return describeError(error);
    }
  }
  const open = (port, options) => tls.connect({ host: '127.0.0.1', port, ca: certs.ca, ...options });
  async function connect(port, options) {
    const socket = open(port, options);
    await events.once(socket, 'secureConnect');
    return socket;
  }
  const { text } = require('stream/consumers');
  const talk = (port, options) => attempt(async () => text((await connect(port, options)).end('hello')));
  const echo = (options, greet = () => '') =>
    tls.createServer({ ...certs.local, ...options }, (socket) => {
      socket.on('error', () => {}).write(greet(socket));
      socket.pipe(socket);
    });
  return { ...certs, require, tls, net, stream, once: events.once, attempt, open, connect, text, talk, echo };
}

/** Starts a server, and gives its port and a way to end it. */
async function serve(server) {
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return { port: server.address().port, close: () => void server.close() };
}

/** A server and its client. Each runs in an interpreter against the other in plain Node, and must see the same. */
const EXCHANGES = {
  'what a socket tells of its connection': [
    ({ echo }) => echo({ ALPNProtocols: ['b', 'c'] }, (socket) => `${socket.alpnProtocol} ${socket.servername} `),
    async ({ connect, text, net }, port) => {
      const socket = await connect(port, { ALPNProtocols: ['a', 'b'], servername: 'localhost', ecdhCurve: 'P-384' });
      const { issuerCertificate: issuer, subject, ...peer } = socket.getPeerCertificate(true);
      return [
        [socket instanceof net.Socket, socket.encrypted, socket.authorized, socket.authorizationError],
        [socket.alpnProtocol, socket.getProtocol(), socket.getCipher(), socket.getEphemeralKeyInfo()],
        [peer, { ...subject }, Object.getPrototypeOf(subject), issuer.subject.CN, issuer.issuerCertificate === issuer],
        [socket.getPeerX509Certificate().subject, socket.getCertificate(), socket.getFinished().length],
        [socket.exportKeyingMaterial(16, 'label').length, socket.remotePort === port, socket.remoteAddress],
        [await text(socket.end('é')), socket.bytesRead, socket.bytesWritten],
      ];
    },
  ],
  'a wrong name and an unknown authority': [
    ({ echo }) => echo(),
    async ({ talk, connect, selfSigned }, port) => [
      await talk(port, { servername: 'wrong.test' }),
      await talk(port, { ca: undefined }),
      await talk(port, { ca: selfSigned.cert }),
      await talk(port, { servername: 'wrong.test', checkServerIdentity: () => undefined }),
      await talk(port, { checkServerIdentity: () => Object.assign(new Error(), { code: 'PINNED' }) }),
      await connect(port, { ca: undefined, rejectUnauthorized: false }).then((socket) => {
        return [socket.authorized, socket.end().resume().authorizationError];
      }),
    ],
  ],
  'a self-signed certificate': [
    ({ echo, selfSigned }) => echo(selfSigned),
    ({ talk }, port) => talk(port, { ca: undefined }),
  ],
  'versions and ciphers': [
    ({ echo }) => echo({ maxVersion: 'TLSv1.2' }, (socket) => `${socket.getProtocol()} ${socket.getCipher().name} `),
    async ({ talk }, port) => [
      await talk(port, { ciphers: 'ECDHE-ECDSA-CHACHA20-POLY1305' }),
      await talk(port, { minVersion: 'TLSv1.3' }),
      await talk(port, { ciphers: 'AES128-SHA' }),
    ],
  ],
  "clients' certificates": [
    ({ echo, ca }) =>
      echo({ ca, requestCert: true, rejectUnauthorized: false }, (socket) =>
        [socket.authorized, socket.authorizationError, socket.getPeerCertificate().subject?.CN].join(),
      ),
    async ({ talk, tls, ca, client, selfSigned, pfx, lockedKey }, port) => [
      await talk(port, client),
      await talk(port, selfSigned),
      await talk(port),
      await talk(port, { pfx: Buffer.from(pfx, 'base64'), passphrase: 'secret' }),
      await talk(port, { cert: client.cert, key: lockedKey, passphrase: 'secret' }),
      await talk(port, { secureContext: tls.createSecureContext({ ca, ...client }) }),
    ],
  ],
  'SNI, by addContext': [
    ({ echo, other }) => {
      const server = echo({}, (socket) => socket.servername);
      server.addContext('*.test', other);
      return server;
    },
    async ({ talk }, port) => [
      await talk(port, { servername: 'other.test' }),
      await talk(port, { servername: 'localhost' }),
    ],
  ],
  'SNI, by a callback that takes its time': [
    ({ echo, other, tls }) =>
      echo({
        SNICallback: (name, done) =>
          setTimeout(() => done(name === 'other.test' ? null : new Error(), tls.createSecureContext(other)), 5),
      }),
    async ({ talk }, port) => [
      await talk(port, { servername: 'other.test' }),
      await talk(port, { servername: 'no.test' }),
    ],
  ],
  ALPNCallback: [
    ({ echo }) => echo({ ALPNCallback: ({ protocols }) => protocols[1] }, (socket) => socket.alpnProtocol),
    async ({ talk }, port) => [
      await talk(port, { ALPNProtocols: ['a', 'b'] }),
      await talk(port, { ALPNProtocols: ['a'] }),
    ],
  ],
  'a shared key': [
    ({ tls }) =>
      tls.createServer({ ciphers: 'PSK+HIGH', pskCallback: (_, name) => Buffer.from(name) }, (socket) =>
        socket.pipe(socket),
      ),
    ({ talk }, port) =>
      talk(port, {
        ciphers: 'PSK+HIGH',
        maxVersion: 'TLSv1.2',
        checkServerIdentity: () => undefined,
        pskCallback: () => ({ psk: Buffer.from('the same'), identity: 'the same' }),
      }),
  ],
  'a session, resumed by a ticket': [
    ({ echo }) => echo({}, (socket) => `${socket.isSessionReused()} `),
    async ({ open, once, text, talk }, port) => {
      const socket = open(port).end('first');
      const [[session], first] = await Promise.all([once(socket, 'session'), text(socket)]);
      return [first, await talk(port, { session })];
    },
  ],
  "a session, resumed from the server's store": [
    ({ echo, require }) => {
      const [sessions, secureOptions] = [new Map(), require('crypto').constants.SSL_OP_NO_TICKET];
      return echo({ secureOptions, maxVersion: 'TLSv1.2' }, (socket) => `${socket.isSessionReused()} `)
        .on('newSession', (id, session, done) => done(sessions.set(id.toString('hex'), session)))
        .on('resumeSession', (id, done) => done(null, sessions.get(id.toString('hex'))));
    },
    async ({ open, once, text, talk }, port) => {
      const socket = open(port).end('first');
      const [[session], first] = await Promise.all([once(socket, 'session'), text(socket)]);
      return [first, await talk(port, { session })];
    },
  ],
  STARTTLS: [
    ({ net, tls, local }) =>
      net.createServer((socket) =>
        socket.once('data', () => {
          socket.write('go ahead');
          const secure = new tls.TLSSocket(socket, { isServer: true, ...local });
          secure.pipe(secure);
        }),
      ),
    async ({ net, once, talk }, port) => {
      const socket = net.connect(port, '127.0.0.1');
      socket.write('STARTTLS');
      return [String(await once(socket, 'data')), await talk(port, { socket })];
    },
  ],
  'TLS within TLS, and over any duplex stream': [
    ({ tls, echo, local }) => {
      const inner = echo();
      return tls.createServer(local, (socket) =>
        inner.emit(
          'connection',
          socket.on('error', () => {}),
        ),
      );
    },
    async ({ connect, talk, stream }, port) => {
      const [socket, hidden] = [await connect(port), await connect(port)];
      const duplex = stream.Duplex.from({ readable: hidden, writable: hidden });
      return [await talk(port, { socket }), await talk(port, { socket: duplex })];
    },
  ],
  'a peer that speaks no TLS': [
    ({ net }) =>
      net.createServer((socket) =>
        socket
          .on('error', () => {})
          .resume()
          .end('HTTP/1.1 400 No\r\n\r\n'),
      ),
    ({ talk }, port) => talk(port),
  ],
  'a peer that hangs up': [
    ({ net }) => net.createServer((socket) => socket.resume().end()),
    ({ talk }, port) => talk(port),
  ],
  tlsClientError: [
    ({ echo }) => {
      const codes = [];
      return echo({}, () => codes.join()).on('tlsClientError', (error) => codes.push(error.code));
    },
    async ({ net, text, talk }, port) => {
      await text(net.connect(port, '127.0.0.1').end('GET / HTTP/1.1\r\n\r\n')).catch(() => {});
      return talk(port);
    },
  ],
  'promise jobs between two records': [
    ({ tls, local }) => tls.createServer(local, (socket) => socket.end('x'.repeat(20_000))),
    async ({ connect, once }, port) => {
      const socket = await connect(port);
      const lengths = [(await once(socket, 'data'))[0].length, (await once(socket, 'data'))[0].length];
      return lengths[0] + lengths[1];
    },
  ],
  'https, on a socket that is kept alive': [
    ({ require, local }) =>
      require('https').createServer(local, (request, response) => {
        response.setHeader('encrypted', request.socket.encrypted);
        request.pipe(response);
      }),
    async ({ require, once, text, attempt, ca }, port) => {
      const https = require('https');
      const agent = new https.Agent({ keepAlive: true, ca });
      async function post(options) {
        const request = https.request(`https://127.0.0.1:${port}/`, { method: 'POST', ...options }).end('body');
        const [response] = await once(request, 'response');
        return [response.socket.authorized, response.headers.encrypted, await text(response), request.reusedSocket];
      }
      const results = [await post({ agent }), await post({ agent }), await post({ agent: false, ca })];
      agent.destroy();
      return [...results, await attempt(post), await attempt(() => post({ ca, headers: { host: 'wrong.test' } }))];
    },
  ],
  'https, upgraded to another protocol': [
    ({ require, local }) =>
      require('https')
        .createServer(local)
        .on('upgrade', (_request, socket) => {
          socket.write('HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\n');
          socket.pipe(socket);
        }),
    async ({ require, once, text, ca }, port) => {
      const headers = { connection: 'upgrade', upgrade: 'echo' };
      const [, socket] = await once(require('https').get({ host: '127.0.0.1', port, ca, headers }), 'upgrade');
      return text(socket.end('upgraded'));
    },
  ],
  'a large transfer, which waits for its reader': [
    ({ echo }) => echo(),
    async ({ connect, require }, port) => {
      const socket = await connect(port);
      const [sent, hash] = [Buffer.alloc(16 << 20, 'abcdefg'), require('crypto').createHash('sha1')];
      let isWritten = false;
      const hasRoom = socket.write(sent, () => (isWritten = true));
      await new Promise((resolve) => setTimeout(resolve, 150));
      const wasHeldBack = !isWritten;
      for await (const chunk of socket.end()) hash.update(chunk);
      return [hasRoom, wasHeldBack, socket.bytesRead, hash.digest('hex')];
    },
  ],
};

/** Each runs in an interpreter and here, and must give the same. */
const LIKE_NODE = {
  'exports and constants': ({ tls }) => [
    Object.keys(tls).sort(),
    Object.entries(tls).filter(([, value]) => typeof value !== 'function'),
    tls.getCiphers().includes('tls_aes_128_gcm_sha256'),
    tls.getCACertificates?.().length > 100,
  ],
  'bad options': ({ tls, attempt, local, other, lockedKey, pfx }) =>
    [
      { key: 'no key' },
      { cert: 'no certificate' },
      { key: local.key, cert: other.cert },
      { key: lockedKey, passphrase: 'wrong' },
      { pfx: Buffer.from(pfx, 'base64'), passphrase: 'wrong' },
      { pfx: {} },
      { ca: 1 },
      { crl: 'no list' },
      { ciphers: 'NONE' },
      { ecdhCurve: 'none' },
      { minVersion: 'TLSv9' },
      { secureProtocol: 'SSLv3_method' },
      { ticketKeys: Buffer.alloc(3) },
    ].map((options) => attempt(() => void tls.createSecureContext(options))),
  'names in a certificate': ({ tls }) =>
    ['a.example.com', 'a.b.example.com', '::1', '::2'].map(
      (name) =>
        tls.checkServerIdentity(name, { subjectaltname: 'DNS:*.example.com, IP Address:0:0:0:0:0:0:0:1' })?.message,
    ),
};

describe.skipIf(!has('openssl'))('TLS', () => {
  let certs, supervisor, interp, tools;
  const prepare = async (guest) => {
    await guest.eval(`(certs) => { globalThis.tools = (${makeTools})(require, certs); }`).then((set) => set(certs));
    return guest;
  };

  beforeAll(async () => {
    certs = makeCertificates();
    tools = makeTools(require, certs);
    supervisor = new Supervisor();
    interp = await prepare(await supervisor.create({ policy }));
  });
  afterAll(() => supervisor.close());

  test.each(Object.entries(LIKE_NODE))('%s', async (_name, work) => {
    expect(await interp.eval(`(${work})(tools)`)).toEqual(work(tools));
  });

  test.each(Object.entries(EXCHANGES))('%s', async (_name, [server, client]) => {
    async function exchange(started, runClient) {
      const { port, close } = await started;
      return Promise.resolve(runClient(port)).finally(close);
    }
    const here = (port) => client(tools, port);
    const expected = await exchange(serve(server(tools)), here);
    expect(await exchange(serve(server(tools)), (port) => interp.eval(`(${client})(tools, ${port})`))).toEqual(
      expected,
    );
    expect(await exchange(interp.eval(`(${serve})((${server})(tools))`), here)).toEqual(expected);
  });

  test('what is written early reaches only a peer that passes the check', async () => {
    const received = [];
    const server = tls.createServer(certs.local, (socket) => socket.on('data', (data) => received.push(`${data}`)));
    const port = await listening(server.on('secureConnection', (socket) => socket.on('error', () => {})));
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3'])
      for (const servername of ['wrong.test', 'localhost'])
        await interp.eval(`{
          const socket = tools.open(${port}, ${JSON.stringify({ maxVersion, servername })}).end('for ${servername}');
          new Promise((resolve) => socket.resume().on('error', () => {}).on('close', resolve));
        }`);
    await expect.poll(() => received).toEqual(['for localhost', 'for localhost']);
  });

  test('the policy decides, as for any socket', async () => {
    const port = await listening(tools.echo());
    const guest = await prepare(await start());
    expect((await guest.eval(`tools.talk(${port})`)).code).toBe('EACCES');
    expect(await interp.eval(`tools.talk(${port})`)).toBe('hello');
  });

  test("NODE_TLS_REJECT_UNAUTHORIZED in the guest's env turns the check off, with a warning", async () => {
    const port = await listening(tools.echo(certs.selfSigned));
    const guest = await prepare(await start({ policy, env: { NODE_TLS_REJECT_UNAUTHORIZED: '0' } }));
    expect(await guest.eval(`tools.talk(${port})`)).toBe('hello');
    expect(guest.printed.stderr).toContain('NODE_TLS_REJECT_UNAUTHORIZED');
    expect((await interp.eval(`tools.talk(${port})`)).code).toBe('DEPTH_ZERO_SELF_SIGNED_CERT');
  });

  test("a guest trusts what its host does, and gets nothing else from the host's file", async () => {
    const port = await listening(tools.echo());
    const file = join(folder({ 'ca.pem': `${certs.ca}${certs.local.key}` }), 'ca.pem');
    const program = `
      const supervisor = new Supervisor();
      const interp = await supervisor.create({ policy: ${JSON.stringify(policy)} });
      const talk = \`new Promise((resolve) => {
        const socket = require('tls').connect(${port}, '127.0.0.1', () => resolve(socket.end().authorized));
        socket.on('error', (error) => resolve(error.code));
      })\`;
      const listed = "require('tls').getCACertificates?.('extra').join() ?? ''";
      const offline = await supervisor.create();
      console.log(await interp.eval(talk), await interp.eval(talk), /KEY/.test(await interp.eval(listed)), await offline.eval(listed));
      await supervisor.close();`;
    const run = async (env, nodeArgs) => {
      const { stdout, stderr } = await host(program, { env: { NODE_EXTRA_CA_CERTS: undefined, ...env }, nodeArgs });
      return stdout.trim() + stderr;
    };
    expect(await run({ NODE_EXTRA_CA_CERTS: file })).toBe('true true false');
    expect(await run({ SSL_CERT_FILE: file }, ['--use-openssl-ca'])).toBe('true true false');
    expect(await run({ SSL_CERT_FILE: file })).toMatch(/^UNABLE_TO_VERIFY_LEAF_SIGNATURE /);
  });

  test('a call that comes while the guest is blocked can use TLS', async () => {
    const port = await listening(tools.echo());
    const guest = await prepare(await start({ policy }));
    await guest.alias('block', () => guest.eval(`tools.talk(${port})`), { blocking: true });
    expect(await guest.eval('block()')).toBe('hello');
  });

  test('a synchronous call can make the first context', async () => {
    const guest = await start({ policy });
    expect(guest.evalSync(`require('tls').createSecureContext().context.getMinProto()`)).toBe(0x303);
  });

  test('connections outlive an interruption', async () => {
    const port = await listening(tools.echo());
    const guest = await prepare(await start({ policy, limits: { onTimeout: 'interrupt' } }));
    await guest.eval(`tools.connect(${port}).then((socket) => void (globalThis.kept = socket))`);
    const stuck = `tools.connect(${port}).then((socket) => new Promise(() => socket.on('data', () => { for (;;); }).write('x')))`;
    expect(await codeOf(guest.eval(stuck, { timeMs: 500 }))).toBe('ERR_LIMIT_TIME');
    expect(await guest.eval(`tools.text(kept.end('kept'))`)).toBe('kept');
    expect(await guest.eval(`tools.talk(${port})`)).toBe('hello');
  });

  /** A handshake in memory, whose server calls `choose` from inside OpenSSL. */
  const handshake = (choose) => `new Promise((resolve) => {
    const { tls, stream, local } = tools;
    const [near, far] = [() => far, () => near].map((other) => new stream.Duplex({
      read() {},
      write: (chunk, _encoding, done) => void setImmediate(() => (other().push(chunk), done())),
    }));
    const server = new tls.TLSSocket(far, { isServer: true, ...local, ALPNCallback: () => (${choose})(resolve) });
    const client = tls.connect({ socket: near, ALPNProtocols: ['a'], rejectUnauthorized: false }, () => resolve('connected'));
    for (const socket of [server, client]) socket.on('error', () => resolve('failed')).on('close', () => resolve('failed'));
  })`;

  test('what a callback throws inside OpenSSL is given nothing of the outer realm', async () => {
    const guest = await prepare(await start({ policy }));
    const throwing = `(resolve) => {
      const list = Object.assign([], { map: (given) => resolve(given instanceof Function ? 'own' : 'outer function') });
      throw new Proxy({}, { getPrototypeOf() { throw list } });
    }`;
    expect(await guest.eval(handshake(`() => 'a'`))).toBe('connected');
    expect(await guest.eval(handshake(throwing))).toBe('failed');
  });

  test.each(['random', 'clock'])('with %s denied, TLS is only for a guest that has a network', async (ability) => {
    const make = `typeof require('tls').createSecureContext().context.getTicketKeys()`;
    const [offline, online] = await Promise.all([start(), start({ policy, deny: [ability] })]);
    expect(await offline.eval(make)).toBe('object');
    await offline.trap(ability);
    expect(await codeOf(offline.eval(make))).toBe('ERR_TRAPPED');
    expect(await online.eval(make)).toBe('object');
  });

  test('a native handle refuses what would abort Node', async () => {
    const port = await listening(tools.echo());
    const codes = await interp.eval(`tools.connect(${port}).then((socket) => {
      const [handle, { context }] = [socket._handle, tools.tls.createSecureContext()];
      const acts = [
        () => handle.start(),
        () => handle.setServername('late'),
        () => handle.setALPNProtocols(Buffer.from([9])),
        () => handle.setKeyCert({}),
        () => handle.certCbDone(),
        () => context.setTicketKeys(Buffer.alloc(1)),
        () => context.setCiphers(1),
        () => (context.close(), context.getMinProto()),
      ];
      return Promise.all([acts.map((act) => tools.attempt(act)?.code), tools.text(socket.end('alive'))]);
    })`);
    const [state, range, type] = ['ERR_INVALID_STATE', 'ERR_OUT_OF_RANGE', 'ERR_INVALID_ARG_TYPE'];
    expect(codes).toEqual([[state, state, range, state, undefined, range, type, state], 'alive']);
  });
});
