// What a guest within its limits can make the host do: the longest hold on its thread, and the memory that it keeps.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { Supervisor } from '../../dist/index.js';
import { rounded } from './measure.js';

const MESSAGE_BYTES = 16 * 2 ** 20;
const many = (length, item) => `Array.from({ length: ${length} }, (_, i) => ${item})`;
const filesOf = (count, entry) => Object.fromEntries(Array.from({ length: count }, (_item, index) => entry(index)));
const tryEach = (count, act) => `for (let i = 0; i < ${count}; i++) try { ${act} } catch {}`;

/** Each is guest code, and the files of the granted package `p`. The host holds what `hold` is given until the end. */
const WORK = {
  '100,000 errors': [`hold(${many(1e5, 'Object.assign(new Error(), { stack: "" })')})`],
  'sparse arrays, 200 calls': [`const a = []; a[3.9e6] = 1; ${many(200, 'hold(a)')}`],
  '300,000 objects with a high index': [`hold(${many(3e5, '({ 1e5: i })')})`],
  '300,000 objects with a low index': [`hold(${many(3e5, '({ 24: i })')})`],
  '300,000 short arrays': [`hold(${many(3e5, '[[i]]')})`],
  'an object of 500,000 keys': [`hold(Object.fromEntries(${many(5e5, '["k" + i, 0]')}))`],
  '15,000 keys that collide': [`hold(new Set(${many(15_000, 'BigInt(i) << 64n')}))`],
  'the costliest regular expressions': [
    `hold(new RegExp('\\\\p{RGI_Emoji}'.repeat(4), 'iv')); hold(new RegExp('()'.repeat(5000) + '\\\\1'.repeat(5000)))`,
  ],
  'class escapes that ignore case': [
    `hold(new RegExp('\\\\W'.repeat(19_000), 'iu')); hold(new RegExp('[' + '\\\\W'.repeat(800) + ']', 'iu'))`,
  ],
  '300 promises of 1 MB in one value': [`const b = new Uint8Array(1e6); hold(${many(300, 'Promise.resolve(b)')})`],
  '20,000 stray rejections': [`${many(2e4, 'void Promise.reject(i)')}`],
  'a pattern in exports': [
    tryEach(100, 'require("p/" + "a".repeat(2000))'),
    { 'package.json': { exports: { './(a+)+b*': './*'.repeat(1000) } } },
  ],
  'a file 500 folders deep': [`require('p/${'a/'.repeat(500)}x.js')`, { [`${'a/'.repeat(500)}x.js`]: '' }],
  'a listing of 199,000 names': [
    `require('fs').readdirSync('node_modules/p/many')`,
    filesOf(199_000, (index) => [`many/${index}`, '']),
  ],
  '20 manifests of 1 MB': [
    tryEach(20, 'require("p/d" + i)'),
    filesOf(20, (index) => [`d${index}/package.json`, { exports: Array(340_000).fill({}) }]),
  ],
};

function keptBytes() {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function measureOne([work, [code, files = {}]]) {
  const cwd = mkdtempSync(join(tmpdir(), 'safe-interp-bench-'));
  for (const [name, content] of Object.entries({ 'package.json': {}, ...files })) {
    const path = join(cwd, 'node_modules/p', name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  }
  const supervisor = new Supervisor();
  const held = [];
  const hold = (value) => new Promise(() => held.push(value));
  const policy = { fs: [{ dir: '.', access: 'readwrite' }] };
  const options = { cwd, packages: ['p'], aliases: { hold }, policy, limits: { messageBytes: MESSAGE_BYTES } };
  const interp = await supervisor.create(options);
  const before = keptBytes();
  let [last, longest] = [performance.now(), 0];
  const timer = setInterval(() => {
    longest = Math.max(longest, performance.now() - last);
    last = performance.now();
  }, 1);
  // A guest that is held back until its deadline has had its turn too.
  await interp.eval(`{ ${code} } await new Promise(setImmediate)`, { timeMs: 5000 }).catch((error) => {
    if (error.code !== 'ERR_LIMIT_TIME') throw error;
  });
  await delay(20);
  clearInterval(timer);
  const kept = Math.max(0, keptBytes() - before);
  await supervisor.close();
  rmSync(cwd, { recursive: true });
  return {
    work,
    'longest hold, ms': rounded(longest),
    'kept, × messageBytes': Number((kept / MESSAGE_BYTES).toFixed(2)),
  };
}

export async function hostileGuests() {
  const rows = [];
  for (const entry of Object.entries(WORK)) rows.push(await measureOne(entry));
  return rows;
}
