import http from 'node:http';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { codeOf, failure, folder, listening, start } from '../../support/index.js';

const exec = [{ name: 'true', command: 'true' }];
const TOOLS =
  'var fs = require("fs"), attempt = (act) => { try { act(); return "ok" } catch (error) { return error.code } }, run = () => require("child_process").execFileSync("true")';

describe('taint', () => {
  async function setUp() {
    const dir = folder({ 'clean/a': 'a', 'clean/dirty/a': '1 + 1', 'clean/dirty/a.json': '1' });
    const port = await listening(http.createServer((_request, response) => response.end('1')));
    const fs = [
      { dir: join(dir, 'clean'), access: 'readwrite' },
      { dir: join(dir, 'clean/dirty'), access: 'readwrite', taint: true },
    ];
    const interp = await start({
      permit: ['interp'],
      policy: { fs, exec, connect: [{ host: '127.0.0.1', ports: [port], taint: true }] },
    });
    await interp.addToAccessPath(fs[1].dir);
    await interp.eval(
      `${TOOLS}, kept = eval, port = ${port}; interp.create("kid", { bare: false, policy: { fs: [{ dir: "$p(:1:)", access: "read" }] } })`,
    );
    return interp;
  }
  const ACTS =
    '[run, () => eval("1"), () => kept("1"), () => Function(""), () => (async () => {}).constructor(""), () => interp.eval("kid", "1")].map(attempt)';

  test.each([
    'fs.readFileSync("$p(:1:)/a")',
    'fs.readFileSync("$p(:0:)/dirty/a")',
    'require("$p(:1:)/a.json")',
    'fs.readdirSync("$p(:1:)")',
    'fs.renameSync("$p(:1:)/a", "$p(:0:)/b")',
    'await fetch("http://127.0.0.1:" + port)',
    'await require("events").once(require("net").connect(port, "127.0.0.1").end("GET / HTTP/1.0\\r\\n\\r\\n"), "data")',
    'interp.eval("kid", "require(`fs`).readFileSync(`$p(:0:)/a`)")',
  ])('%s refuses programs and code from strings until untaint', async (read) => {
    const interp = await setUp();
    expect([await interp.eval(`fs.readFileSync("$p(:0:)/a"); ${ACTS}`), interp.tainted]).toEqual([
      Array(6).fill('ok'),
      false,
    ]);
    expect([await interp.eval(`${read}; ${ACTS}`), interp.tainted]).toEqual([Array(6).fill('EACCES'), true]);
    await interp.untaint();
    expect([await interp.eval(ACTS), interp.tainted]).toEqual([Array(6).fill('ok'), false]);
  });
});

describe('a narrower policy', () => {
  async function setUp() {
    const dir = folder({ 'in/a': '', 'in/sub/a': '', 'other/a': '' });
    const interp = await start({
      accessPath: [join(dir, 'other')],
      policy: { fs: [{ dir: join(dir, 'in'), access: 'readwrite' }], exec },
    });
    await interp.eval(`${TOOLS}, fd = fs.openSync("$p(:1:)/a");
      var acts = () => [() => fs.readFileSync("$p(:1:)/a"), () => fs.readFileSync("$p(:1:)/sub/a"), () => fs.writeFileSync("$p(:1:)/sub/b", ""), run, () => fs.readSync(fd, Buffer.alloc(1)), () => fs.readFileSync("$p(:0:)/a")]
        .map((act) => +(attempt(act) === "ok")).join("")`);
    return { dir, interp };
  }

  test('withPolicy narrows while its function runs, nests, and never widens', async () => {
    const { dir, interp } = await setUp();
    const acts = () => interp.call('acts');
    const everything = { fs: [{ dir, access: 'readwrite' }], exec: [...exec, { name: 'ls', command: 'ls' }] };
    const seen = await interp.withPolicy({ fs: [{ dir: join(dir, 'in/sub'), access: 'read' }], exec }, async () => [
      await acts(),
      await interp.withPolicy({}, acts),
      await interp.withPolicy(everything, acts),
      await acts(),
    ]);
    expect(seen).toEqual(['010100', '000000', '010100', '010100']);
    expect(await interp.withPolicy(everything, acts)).toBe('111110');
    expect(
      await interp.withPolicy(everything, () => codeOf(interp.eval('require("child_process").execFileSync("ls")'))),
    ).toBe('EACCES');
    await failure(interp.withPolicy({}, () => interp.eval('throw 1')));
    expect(await acts()).toBe('111110');
  });

  test('restrict does the same in the guest, for plain and async functions', async () => {
    const { interp } = await setUp();
    const seen = await interp.eval(`
      const sub = { fs: [{ dir: "$p(:1:)/sub", access: "readwrite" }] }, wide = { fs: ["$p(:0:)", "$p(:1:)"].map((dir) => ({ dir, access: "readwrite" })), exec: [{ name: "true" }] };
      attempt(() => restrict({}, () => null.x));
      [restrict(sub, () => [acts(), restrict(wide, acts), restrict({}, acts), acts()]), await restrict(sub, async () => (await new Promise(setImmediate), acts())), restrict(wide, acts), acts()]`);
    expect(seen).toEqual([['011000', '011000', '000000', '011000'], '011000', '111110', '111110']);
  });

  test('code inside cannot lift it by meddling with promises', async () => {
    const { interp } = await setUp();
    const seen = await interp.eval(`let inside;
      await restrict({}, async () => {
        const { then } = Promise.prototype;
        Promise.prototype.then = Promise.prototype.finally = function (lift) { lift() };
        await 0; await 0; await 0;
        Promise.prototype.then = then;
        inside = acts();
      });
      inside`);
    expect(seen).toBe('000000');
  });
});

test("a guest's policy is bounded in rules, peers and text", async () => {
  const interp = await start();
  const narrow = (policy) =>
    interp.eval(`try { restrict(${JSON.stringify(policy)}, () => 'ran') } catch (error) { error.code }`);
  const policies = (extra) => [
    { connect: Array(32 + extra).fill({ host: '127.0.0.1' }) },
    { listen: [256, extra].map((count) => ({ ports: [0], from: Array(count).fill('127.0.0.1') })) },
    { exec: [{ name: 'x'.repeat(16_384 + extra) }] },
  ];
  expect(await Promise.all(policies(0).map(narrow))).toEqual(Array(3).fill('ran'));
  expect(await Promise.all(policies(1).map(narrow))).toEqual(Array(3).fill('ERR_INVALID_OPTION'));
});
