import { createRequire } from 'node:module';
import { Supervisor } from 'safe-interp';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { codeOf, failure, start } from '../../support/index.js';

const CERTIFICATE = `-----BEGIN CERTIFICATE-----
MIIBnjCCAUSgAwIBAgIUY0pbONWMFZvu6rZZ3qlY9oLV4ZYwCgYIKoZIzj0EAwIw
FzEVMBMGA1UEAwwMZXhhbXBsZS50ZXN0MCAXDTI2MTIyMTAzMTUwMFoYDzIxMjYx
MTI3MDMxNTAwWjAXMRUwEwYDVQQDDAxleGFtcGxlLnRlc3QwWTATBgcqhkjOPQIB
BggqhkjOPQMBBwNCAAQ8kcAeYwHka20jCZ1TJvwHtqeeCGs+UFTVKswZdWFYUVwE
+4eyIQDkJC5C+e1gWMpO39UdWd1dqXPiLgUX5myRo2wwajAdBgNVHQ4EFgQU8jpT
FTxpPxkmCYgkoAYfgJkXTGYwHwYDVR0jBBgwFoAU8jpTFTxpPxkmCYgkoAYfgJkX
TGYwDwYDVR0TAQH/BAUwAwEB/zAXBgNVHREEEDAOggxleGFtcGxlLnRlc3QwCgYI
KoZIzj0EAwIDSAAwRQIhAPnlBBu0kvFy5O0TX02Bh2tB1x0XovWuw+gWEVMy+22F
AiB3izvIExxtz5G+3tfqSKmwf1ME/aAIPbDCzzhUzz7tjA==
-----END CERTIFICATE-----`;

/** Runs on both sides. */
function makeTools(require, certificate) {
  const describeError = (error) => ({
    text: String(error),
    code: error.code,
    reason: error.reason,
    cause: error.cause?.code,
    types: [Error, TypeError, RangeError, DOMException].map((type) => error instanceof type),
  });
  function attempt(act) {
    try {
      const result = act();
      return result instanceof Promise ? result.catch(describeError) : result;
    } catch (error) {
      return describeError(error);
    }
  }
  const [c, util, stream] = ['crypto', 'util', 'stream'].map((name) => require(name));
  const hex = (bytes) => Buffer.from(bytes).toString('hex');
  const collect = require('stream/consumers').buffer;
  return { c, util, stream, collect, attempt, hex, certificate, key: Buffer.alloc(32, 1), iv: Buffer.alloc(16, 2) };
}

/** Each runs in an interpreter and here, and must give the same. */
const LIKE_NODE = {
  'exports and constants': ({ c }) => [
    Object.keys(c).sort(),
    { ...c.constants },
    c.getCurves(),
    c.getCipherInfo('aes-128-gcm'),
    [c.createHash.name, c.pbkdf2.length, c.getDiffieHellman === c.createDiffieHellmanGroup],
    [c.webcrypto === crypto, c.subtle === crypto.subtle, crypto.subtle instanceof SubtleCrypto],
  ],
  'bytes of every kind': ({ c }) => {
    const { buffer } = Uint8Array.from({ length: 8192 }, (_, index) => index);
    const views = [Uint8Array, Int16Array, Float64Array, BigUint64Array, DataView].map((View) => new View(buffer, 8));
    return [
      views.map((view) => c.createHash('md5').update(view).digest('hex')),
      [buffer, new SharedArrayBuffer(4)].map((secret) => c.createHmac('md5', secret).digest('hex')),
      c.hkdfSync('sha1', 'a', 'b', 'c', 4),
    ];
  },
  'classes, with and without new': ({ c, stream, attempt }) => {
    class Mine extends c.Hash {}
    return [
      [
        c.Hash('md5') instanceof c.Hash,
        new Mine('md5').update('a') instanceof Mine,
        c.createSign('sha1') instanceof stream.Writable,
      ],
      attempt(() => c.X509Certificate('')).types,
      attempt(() => new c.KeyObject('secret', {})),
      attempt(() => new CryptoKey()),
      attempt(() => c.Hash.prototype.update.call(c.createECDH('prime256v1'), 'a')),
    ];
  },
  ciphers: ({ c, key, iv, attempt }) => {
    const cipher = c.createCipheriv('aes-256-gcm', c.createSecretKey(key), iv).setAAD(iv);
    const text = cipher.update('é', 'utf8', 'base64') + cipher.final('base64');
    const open = (tag) => {
      const decipher = c.createDecipheriv('aes-256-gcm', key, iv).setAAD(iv).setAuthTag(tag);
      return decipher.update(text, 'base64', 'utf8') + decipher.final('utf8');
    };
    return [text, open(cipher.getAuthTag()), attempt(() => open(iv))];
  },
  'large input to each mode of cipher': ({ c, key, iv, attempt }) => {
    const data = Buffer.alloc(600_001, 'abc');
    const sum = (bytes) => [bytes.length, Buffer.isBuffer(bytes), c.createHash('md5').update(bytes).digest('hex')];
    return ['aes-256-cbc', 'aes-256-ctr', 'aes-256-gcm', 'aes-128-xts', 'chacha20'].map((name) =>
      attempt(() => {
        const [cipher, decipher] = [c.createCipheriv, c.createDecipheriv].map((create) =>
          create(name, Buffer.concat([key.subarray(16), iv]), iv),
        );
        const parts = [cipher.update(data.subarray(0, 17)), cipher.update(data)];
        return [...parts, decipher.update(Buffer.concat(parts)), cipher.final()].map(sum);
      }),
    );
  },
  streams: async ({ c, stream, collect, key, iv, attempt, hex }) => {
    const through = (transform) => collect(stream.Readable.from(['ab', Buffer.of(1)]).pipe(transform)).then(hex);
    const hash = c.createHash('sha1');
    const { privateKey, publicKey } = c.generateKeyPairSync('ec', { namedCurve: 'P-256' });
    return [
      [await through(hash), hash.digest('hex'), c.createHash('md5', { encoding: 'hex' }).end('a').read()],
      await through(c.createCipheriv('aes-256-cbc', key, iv)),
      await attempt(() => through(c.createDecipheriv('aes-256-cbc', key, iv))),
      c.createVerify('sha256').update('a').verify(publicKey, c.createSign('sha256').end('a').sign(privateKey)),
    ];
  },
  keys: ({ c, attempt }) => {
    const { privateKey, publicKey } = c.generateKeyPairSync('rsa', { modulusLength: 1024 });
    const pem = privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'a' });
    return [
      [publicKey.type, publicKey.asymmetricKeyDetails, publicKey.constructor.name, String(publicKey)],
      c.createPublicKey({ format: 'jwk', key: publicKey.export({ format: 'jwk' }) }).equals(publicKey),
      String(c.privateDecrypt({ key: pem, passphrase: 'a' }, c.publicEncrypt(publicKey, Buffer.from('b')))),
      attempt(() => c.createPublicKey('a secret')),
    ];
  },
  'what newer versions add': ({ c, key, iv }) => [
    c.createMac?.('hmac', key, { digest: 'sha256' }).update('a').final('hex'),
    c
      .argon2Sync?.('argon2id', { message: 'a', nonce: iv, parallelism: 1, tagLength: 8, memory: 8, passes: 1 })
      .toString('hex'),
    c.createSecretKey(key).toCryptoKey?.('AES-GCM', true, ['encrypt']).algorithm,
    SubtleCrypto.supports?.('digest', 'SHA-1'),
  ],
  'equality of keys': async ({ c, util, key, iv }) => {
    const forWeb = (secret) => crypto.subtle.importKey('raw', secret, { name: 'HMAC', hash: 'SHA-1' }, false, ['sign']);
    const secrets = [key, key, Buffer.concat([iv, iv])];
    return [secrets.map((secret) => c.createSecretKey(secret)), await Promise.all(secrets.map(forWeb))].map(
      ([first, ...others]) => [
        [
          util.types.isKeyObject(first),
          util.types.isCryptoKey(first),
          util.isDeepStrictEqual(first, structuredClone(first)),
        ],
        others.map((other) => util.isDeepStrictEqual(first, other)),
      ],
    );
  },
  'key agreement and primes': ({ c }) => {
    const agree = (make) => {
      const [first, second] = [make(), make()];
      const keys = [first.generateKeys(), second.generateKeys()];
      return first.computeSecret(keys[1]).equals(second.computeSecret(keys[0]));
    };
    return [
      [
        agree(() => c.createECDH('secp256k1')),
        agree(() => c.getDiffieHellman('modp2')),
        c.getDiffieHellman('modp2').verifyError,
      ],
      [c.checkPrimeSync(c.generatePrimeSync(32, { bigint: true })), c.checkPrimeSync(91n)],
    ];
  },
  certificates: ({ c, certificate, util }) => {
    const parsed = new c.X509Certificate(certificate);
    return [
      [parsed.subject, parsed.checkHost('example.test'), parsed.verify(parsed.publicKey), parsed.validToDate],
      [parsed.publicKey === parsed.publicKey, JSON.stringify([parsed, parsed.toLegacyObject()]), util.inspect(parsed)],
    ];
  },
  'random values go into the given memory': ({ c }) => {
    const words = new Uint32Array(12);
    const returned = [
      c.randomFillSync(words.subarray(1), 1, 4).buffer,
      crypto.getRandomValues(words.subarray(8)).buffer,
    ];
    return [returned.map((buffer) => buffer === words.buffer), [...words].map(Boolean)];
  },
  callbacks: async ({ c, util: { promisify }, hex, attempt }) => {
    const order = [];
    const called = new Promise((resolve) => c.randomBytes(1, () => resolve(order.push('callback'))));
    process.nextTick(() => order.push('tick'));
    await called;
    const pair = await promisify(c.generateKeyPair)('ed25519');
    return [
      order,
      await promisify(c.verify)(
        null,
        Buffer.of(1),
        pair.publicKey,
        await promisify(c.sign)(null, Buffer.of(1), pair.privateKey),
      ),
      hex(await promisify(c.scrypt)('a', 'b', 8, { N: 16 })),
      [await promisify(c.randomInt)(1), await promisify(c.randomInt)(3, 4), await promisify(c.checkPrime)(7n)],
      (await promisify(c.generateKey)('aes', { length: 128 })).symmetricKeySize,
      await attempt(() => promisify(c.generateKeyPair)('rsa', { modulusLength: 512, publicExponent: 1 })).then(
        ({ types }) => types,
      ),
    ];
  },
  'wrong arguments': ({ c, attempt }) => {
    const circular = { list: [new Date(0)] };
    circular.self = circular;
    const wrong = [
      undefined,
      null,
      1n,
      Symbol('s'),
      [],
      circular,
      new Map(),
      new (class Mine {})(),
      Object.create(null),
      function named() {},
      new Uint16Array(1),
    ];
    const throwing = (name) => Object.defineProperty({}, name, { get: () => c.createHash('no') });
    return [
      wrong.map((value) => [
        attempt(() => c.createHash(value)),
        attempt(() => c.randomInt(0, value, 1)),
        attempt(() => c.generateKeySync('aes', { length: value })),
      ]),
      ['outputLength', 'unread'].map((name) => attempt(() => c.createHash('md5', throwing(name)).digest('hex'))),
      c.createHash('shake128', Object.create({ outputLength: 2 })).digest('hex'),
      attempt(() => c.pbkdf2('a', 'b', 1, 1, 'md5')),
    ];
  },
  'Web Crypto': async ({ c, key, iv, hex, attempt, util }) => {
    const { subtle } = crypto;
    const gcm = { name: 'AES-GCM', iv };
    const aes = await subtle.importKey('raw', key, 'AES-GCM', false, ['encrypt', 'decrypt', 'wrapKey', 'unwrapKey']);
    const password = await subtle.importKey('raw', key, 'PBKDF2', false, new Set(['deriveKey']));
    const hmac = { name: 'HMAC', hash: 'SHA-256' };
    const derived = await subtle.deriveKey(
      { name: 'PBKDF2', salt: iv, iterations: 2, hash: 'SHA-1' },
      password,
      hmac,
      true,
      ['sign'],
    );
    const unwrapped = await subtle.unwrapKey(
      'jwk',
      await subtle.wrapKey('jwk', derived, aes, gcm),
      aes,
      gcm,
      hmac,
      true,
      ['sign'],
    );
    return [
      [aes instanceof CryptoKey, aes.algorithm === aes.algorithm, util.inspect(aes), c.KeyObject.from(derived).type],
      [
        await subtle.encrypt(gcm, aes, iv),
        hex(await subtle.sign('HMAC', unwrapped, iv)),
        await subtle.digest('SHA-1', iv),
      ],
      await attempt(() => subtle.decrypt(gcm, aes, key)),
      await attempt(() => subtle.exportKey('raw', aes)),
      await attempt(() => subtle.digest('SHA-1', 'text')),
    ];
  },
  'keys that Web Crypto generates': ({ attempt, iv }) => {
    const { subtle } = crypto;
    const show = ({ type, algorithm, extractable, usages }) => ({ type, algorithm, extractable, usages });
    const rsa = { modulusLength: 1024, publicExponent: Uint8Array.of(1, 0, 1), hash: 'SHA-256', saltLength: 8 };
    const signing = async (algorithm) => {
      const made = await subtle.generateKey(algorithm, false, ['sign', 'verify']);
      const { publicKey = made, privateKey = made } = made;
      return [
        show(publicKey),
        show(privateKey),
        await subtle.verify(algorithm, publicKey, await subtle.sign(algorithm, privateKey, iv), iv),
      ];
    };
    const encapsulating = async (name) => {
      const { publicKey, privateKey } = await subtle.generateKey(name, true, ['encapsulateBits', 'decapsulateBits']);
      const { sharedKey, ciphertext } = await subtle.encapsulateBits(name, publicKey);
      const again = await subtle.decapsulateBits(name, privateKey, ciphertext);
      return [
        sharedKey instanceof ArrayBuffer,
        again instanceof ArrayBuffer,
        Buffer.from(again).equals(Buffer.from(sharedKey)),
      ];
    };
    const algorithms = [
      { name: 'RSA-PSS', ...rsa },
      { name: 'ECDSA', namedCurve: 'P-384', hash: 'SHA-1' },
      'Ed25519',
      { name: 'HMAC', hash: 'SHA-1' },
      'ML-DSA-44',
    ];
    return Promise.all([
      ...algorithms.map((algorithm) => attempt(() => signing(algorithm))),
      ...['ML-KEM-512', 'MLKEM768-X25519'].map((name) => attempt(() => encapsulating(name))),
    ]);
  },
};

describe('as in Node', () => {
  const supervisor = new Supervisor();
  let interp;
  beforeAll(async () => {
    interp = await supervisor.create();
    await interp.eval(`void (globalThis.tools = (${makeTools})(require, ${JSON.stringify(CERTIFICATE)}))`);
  });
  afterAll(() => supervisor.close());

  test.each(Object.entries(LIKE_NODE))('%s', async (_name, work) => {
    const expected = await work(makeTools(createRequire(import.meta.url), CERTIFICATE));
    expect(await interp.eval(`(${work})(tools)`)).toEqual(expected);
  });
});

test('callbacks and promises settle within a synchronous call', async () => {
  const interp = await start();
  const code = `crypto.subtle.digest('SHA-1', Buffer.of(1)).then((digest) =>
    require('util').promisify(require('crypto').pbkdf2)(digest, 'salt', 1, 4, 'md5'))`;
  expect(interp.evalSync(code)).toEqual(
    await new Function('require', `return ${code}`)(createRequire(import.meta.url)),
  );
});

test('structuredClone copies a key within another value', async () => {
  const interp = await start();
  const clone = 'structuredClone({ key: require("crypto").createSecretKey("a") })';
  expect(await interp.eval(`${clone}.key.export().toString()`)).toBe('a');
});

test('the mask denies all that gives random bytes, and nothing that is repeatable', async () => {
  const interp = await start();
  await interp.eval(`var c = require('crypto'), data = Buffer.alloc(16), { subtle } = c;
    var [ec, ed, rsa] = [['ec', { namedCurve: 'P-256' }], ['ed25519'], ['rsa', { modulusLength: 1024 }]].map((args) => c.generateKeyPairSync(...args).privateKey);
    var ecdsa = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-1' }, pair = await subtle.generateKey(ecdsa, false, ['sign']);
    var aes = await subtle.importKey('raw', data, 'AES-CBC', false, ['encrypt']);`);
  const random = [
    'c.randomInt(9, () => {})',
    'c.randomFillSync(data)',
    'c.pseudoRandomBytes(1)',
    'crypto.getRandomValues(data)',
    'c.generateKeySync("hmac", { length: 8 })',
    'c.generatePrimeSync(8)',
    'c.createECDH("prime256v1").generateKeys()',
    'c.sign("sha1", data, ec)',
    'c.createSign("sha1").sign(ec.export({ type: "sec1", format: "pem" }))',
    'c.sign("sha1", data, { key: rsa, padding: c.constants.RSA_PKCS1_PSS_PADDING })',
    'c.publicEncrypt(rsa, data)',
    'ed.export({ type: "pkcs8", format: "pem", cipher: "aes-128-cbc", passphrase: "a" })',
    'subtle.generateKey(ecdsa, false, ["sign"])',
    'subtle.sign(ecdsa, pair.privateKey, data)',
  ];
  const repeatable = [
    'c.sign(null, data, ed)',
    'c.sign("sha1", data, rsa)',
    'c.hkdfSync("md5", "a", "", "", 1)',
    'subtle.encrypt({ name: "AES-CBC", iv: data }, aes, data)',
  ];
  const denied = async () => {
    const all = [...random, ...repeatable];
    const codes = await Promise.all(all.map((code) => interp.eval(`void (await ${code})`).catch(({ code }) => code)));
    return all.flatMap((code, index) => (codes[index] ? [[code, codes[index]]] : []));
  };
  expect(await denied()).toEqual([]);
  await interp.trap('random');
  expect(await denied()).toEqual(random.map((code) => [code, 'ERR_TRAPPED']));
});

test.runIf(process.getBuiltinModule('crypto').randomUUIDv7)('a UUID that holds the time needs the clock', async () => {
  const interp = await start();
  expect(await interp.eval(`require('crypto').randomUUIDv7()`)).toHaveLength(36);
  await interp.trap('clock');
  expect(await codeOf(interp.eval(`require('crypto').randomUUIDv7()`))).toBe('ERR_TRAPPED');
});

test.each(['kill', 'interrupt'])('a long derivation ends at the deadline, with %s', async (onTimeout) => {
  const interp = await start({ limits: { onTimeout } });
  const code = `void require('crypto').pbkdf2('a', 'b', 2e9, 64, 'sha512', () => {})`;
  expect(await codeOf(interp.eval(code, { timeMs: 300 }))).toBe('ERR_LIMIT_TIME');
  await interp.closed;
});

test('a loop of short operations is interrupted, and crypto still works', async () => {
  const interp = await start({ limits: { onTimeout: 'interrupt' } });
  const digest = 'crypto.subtle.digest("SHA-1", Buffer.of(1))';
  const before = await interp.eval(digest);
  expect(await codeOf(interp.eval(`for (;;) await ${digest}`, { timeMs: 100 }))).toBe('ERR_LIMIT_TIME');
  expect(await interp.eval(digest)).toEqual(before);
});

test('outer objects are freed within a turn, and their memory counts', async () => {
  const interp = await start({ limits: { memoryMb: 64 } });
  await interp.eval(`var c = require('crypto'); for (let count = 0; count < 2e5; count++) void c.createHash('sha512')`);
  const scrypt = (cost) => interp.eval(`c.scryptSync('a', 'b', 8, { N: 2 ** ${cost}, maxmem: 2 ** 32 }).length`);
  expect(await scrypt(10)).toBe(8);
  // It needs 1 GB. The kernel refuses that, or else the watchdog ends the child.
  expect((await failure(scrypt(20))).message).toMatch(/memory|malloc|deriv.* failed/i);
});

test('no outer object reaches a guest through its arguments, its hooks or a stack overflow', async () => {
  const interp = await start();
  const [seen, foreign] = await interp.eval(`
    const c = require('crypto'), seen = [];
    const spy = function (...args) { seen.push(this, ...args) };
    process.on('unhandledRejection', spy);
    const hooks = { [Symbol.for('nodejs.util.inspect.custom')]: spy, then: spy, map: spy, toString: spy };
    const bytes = Object.assign(new ArrayBuffer(8192), hooks);
    const thrower = { get name() { throw Object.assign([1], hooks) } };
    for (const value of [bytes, new DataView(bytes), new Uint8Array(bytes), hooks, thrower])
      for (const act of [() => c.createHash('md5').update(value, value), () => c.generateKeySync('aes', { length: value }), () => c.subtle.digest(value, value)])
        try { seen.push(await act()) } catch (error) { seen.push(error) }
    let left = 400;
    (function descend() {
      try { descend() } catch {}
      if (left-- > 0) try { seen.push(c.subtle.digest()) } catch (error) { seen.push(error) }
    })();
    await new Promise((resolve) => setTimeout(resolve));
    [seen.length, seen.filter((value) => Object(value) === value && !(value instanceof Object)).length]`);
  expect(seen).toBeGreaterThan(400);
  expect(foreign).toBe(0);
});

test("a cipher's large output is the guest's own, and no replaced method sees it on its way", async () => {
  const interp = await start();
  const result = await interp.eval(`
    const c = require('crypto'), cipher = c.createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
    let seen = 0;
    ArrayBuffer.prototype.transfer = () => seen++;
    const { buffer } = cipher.update(Buffer.alloc(1e6));
    [buffer.byteLength, Object.getPrototypeOf(buffer) === ArrayBuffer.prototype, seen]`);
  expect(result).toEqual([1e6, true, 0]);
});

test.each([
  'createSecretKey("a")',
  'createSign("md5")',
  'getDiffieHellman("modp2")',
  'subtle.importKey("raw", Buffer.alloc(16), "AES-CBC", true, ["encrypt"])',
])('the result of %s does not cross to the host as an empty copy', async (code) => {
  const interp = await start();
  expect((await failure(interp.eval(`require('crypto').${code}`))).message).toMatch(
    /KeyObject|Sign|DiffieHellmanGroup|CryptoKey/,
  );
});
