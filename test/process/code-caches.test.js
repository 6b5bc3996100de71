import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { frameParts, hasNegativeId, HEADER_BYTES } from '../../src/wire/frames.ts';
import { OwnCode } from '../../worker/outer/own-code.ts';
import { folder, interpreters, supervise } from '../support/index.js';

const USE = `const [fs, util, url, assert, crypto, zlib, http] = 'fs util url assert crypto zlib http'.split(' ').map((name) => require(name));
  const caught = (act) => { try { act() } catch (error) { return error.stack } };
  await 0, [util.inspect(new URL('http://a/b?c')), crypto.hash('md5', zlib.gzipSync('a')), http.STATUS_CODES[404], String(url.format),
    caught(() => fs.statSync('/no')), caught(() => assert.strictEqual(1, 2)), caught(() => require('path').join(1)), util.poisoned]`;

test('later interpreters get caches from a child with no guest, and behave as the first', async () => {
  const dir = folder();
  const [execPath, starts] = [join(dir, 'node'), join(dir, 'starts')];
  writeFileSync(execPath, `#!/bin/sh\necho "$1" >> "${starts}"\nexec "${process.execPath}" "$@"\n`, { mode: 0o755 });
  const [supervisor, results] = [supervise({ execPath, confinement: 'off' }), []];
  for (let count = 0; count < 6; count++) {
    const interp = await supervisor.create();
    results.push(await interp.eval(USE));
    await interp.eval('require("util").poisoned = true');
    await interp.delete();
    expect(interpreters()).toEqual([]);
  }
  expect(results[0].slice(4, 7)).toEqual(Array(3).fill(expect.stringContaining(' at ')));
  expect(results).toEqual(Array(6).fill(results[0]));
  // One more makes the worker's cache, and one those of the built-ins.
  const started = () => readFileSync(starts, 'utf8').match(/permission/g).length;
  expect(started()).toBe(8);

  // A binary that has changed gets none of them, and so makes its own.
  appendFileSync(execPath, '# upgraded\n');
  for (let count = 0; count < 3; count++) await supervisor.create();
  expect(started()).toBe(8 + 3 + 1);
});

test('a cache is used for its own key alone', () => {
  const sources = { a: 'return "one"', b: 'return "two"' };
  const maker = new OwnCode((request, name) => (request === 'cacheKeys' ? [] : sources[name]));
  maker.takeCaches();
  maker.bundle('a')();
  const [[, cache]] = maker.takeCaches();
  // V8 compares only the length of the text, so a text that differs shows whether the cache ran.
  const answers = { cacheKeys: [['a']], codeCaches: [null, [['a', cache, 'return "new"']]], bundle: sources.b };
  const user = new OwnCode((request) => answers[request]);
  expect([user.bundle('b')(), user.bundle('a')()]).toEqual(['two', 'one']);
});

test("an answer for the outer realm is known before it is unpacked, whatever the frame's size", () => {
  for (const id of [0, 2, 127, 224, 255, 70_000, 2 ** 40, -2, -32, -34, -200, -70_000])
    for (const length of [0, 20, 70_000]) {
      const [frame] = frameParts({ tokens: [12, id, '', ...Array(length).fill(-1)], blobs: [] });
      expect([id, hasNegativeId(frame, HEADER_BYTES)]).toEqual([id, id < 0]);
    }
});
