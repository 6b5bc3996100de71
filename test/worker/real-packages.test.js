import { createHmac, generateKeyPairSync, sign } from 'node:crypto';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { PACKAGES } from '../packages/index.js';
import { start } from '../support/index.js';

/** The packages to grant, and code that runs unchanged in an interpreter and in plain Node. */
const TRIALS = {
  marked: `(await import('marked')).marked('# Title\\n\\n*a* [b](c)\\n\\n| x |\\n|---|\\n| 1 |')`,
  'js-yaml': `require('js-yaml').dump(require('js-yaml').load('a: [1, 2]\\nb: { c: "é" }'))`,
  lodash: `[require('lodash').template('hi <%= name %>')({ name: 'x' }), require('lodash/fp').chunk(2)([1, 2, 3]), require('lodash').cloneDeep({ a: new Date(0) })]`,
  ajv: `((validate) => [validate({ a: 'x' }), validate.errors])(new (require('ajv'))().compile({ type: 'object', properties: { a: { type: 'number' } } }))`,
  handlebars: `require('handlebars').compile('{{#each list}}<{{this}}>{{/each}}')({ list: ['a', '&'] })`,
  prettier: `(await import('prettier')).format('const a:number=1;interface B{c?:string}', { parser: 'typescript' })`,
  typescript: `((ts) => [ts.transpileModule('enum A { b }; let c: A = A.b', {}).outputText, ts.sys.readFile(ts.getDefaultLibFilePath({})).length])(require('typescript'))`,
  'postcss autoprefixer': `(await require('postcss')([require('autoprefixer')({ overrideBrowserslist: ['safari 10'] })]).process('a { user-select: none }', { from: undefined })).css`,
  terser: `(await (await import('terser')).minify('function add(first, second) { return first + second } console.log(add(1, 2))', { toplevel: true })).code`,
  zod: `((z) => z.object({ mail: z.string().email(), site: z.string().url() }).safeParse({ mail: 'x', site: 'http://a.b' }).error.issues)(await import('zod'))`,
  dayjs: `require('dayjs').extend(require('dayjs/plugin/utc')).utc('2020-01-31').add(1, 'month').format()`,
  papaparse: `require('papaparse').parse('a;b\\n1;"x;y"', { header: true }).data`,
  fflate: `((f) => f.strFromU8(f.unzipSync(f.zipSync({ a: f.strToU8('héllo') })).a))(await import('fflate'))`,
  'hash-wasm': `require('hash-wasm').blake3('abc')`,
  'sql.js': `new (await require('sql.js')()).Database().exec('select 6 * 7 as answer, upper("é a")')`,
  uuid: `((uuid) => [uuid.v5('name', uuid.v5.DNS), uuid.validate(uuid.v4())])(await import('uuid'))`,
  graphql: `((g) => g.graphql({ schema: g.buildSchema('type Query { hi: String }'), source: '{ hi }', rootValue: { hi: () => 'yes' } }))(require('graphql'))`,
  cheerio: `(await import('cheerio')).load('<ul><li class=a>one<li>two</ul>')('li.a').text()`,
  'decimal.js': `(await import('decimal.js')).default.sqrt(2).toString()`,
  'iconv-lite': `require('iconv-lite').encode('日本語', 'shift_jis').toString('hex')`,
  semver: `require('semver').maxSatisfying(['1.2.3', '1.5.0', '2.0.0'], '^1')`,
  eslint: `new (require('eslint').Linter)().verify('var a = 1', { rules: { 'no-var': 2 } }).map(({ message }) => message)`,
};

test.each(Object.entries(TRIALS))('%s gives what it gives in plain Node', async (names, code) => {
  const interp = await start({ packages: names.split(' '), cwd: PACKAGES });
  const program = `(async () => JSON.stringify(await ${code}))()`;
  const [sandboxed, plain] = await Promise.all([
    interp.eval(program),
    execa(process.execPath, ['-e', `${program}.then(console.log)`], { cwd: PACKAGES }),
  ]);
  expect(sandboxed).toBe(plain.stdout);
  expect(sandboxed.length).toBeGreaterThan(3);
});

test('jsonwebtoken rejects an HS256 token that was forged with the public key as its secret', async () => {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
  const token = (alg, signer) => {
    const body = `${encode({ alg, typ: 'JWT' })}.${encode({ user: 'ann' })}`;
    return `${body}.${signer(body).toString('base64url')}`;
  };
  const withSecret = (secret) => token('HS256', (body) => createHmac('sha256', secret).update(body).digest());
  const signed = token('RS256', (body) => sign('sha256', Buffer.from(body), privateKey));
  const interp = await start({ packages: ['jsonwebtoken'], cwd: PACKAGES });
  const verify = await interp.eval('(token, key) => require("jsonwebtoken").verify(token, key)');
  expect([await verify(signed, publicKey), await verify(withSecret('s'), 's')]).toEqual([
    { user: 'ann' },
    { user: 'ann' },
  ]);
  await expect(verify(withSecret(publicKey), publicKey)).rejects.toThrow('invalid algorithm');
});

test('a package is used from the host as it would be in it', async () => {
  const interp = await start({ packages: ['marked', 'lodash'], cwd: PACKAGES, limits: { memoryMb: 128 } });
  const [{ marked }, { chunk, default: lodash }] = await Promise.all([
    interp.import('marked'),
    interp.import('lodash'),
  ]);
  expect([await marked('# Hello'), await marked.parseInline('*a*')]).toEqual(['<h1>Hello</h1>\n', '<em>a</em>']);
  expect([await chunk([1, 2, 3], 2), await lodash.map([1, 2], (n) => n * 2)]).toEqual([
    [[1, 2], [3]],
    [2, 4],
  ]);
});
