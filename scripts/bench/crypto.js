// Bulk work in `node:crypto`. Each side runs the same function in a process of its own, which times it.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Supervisor } from '../../dist/index.js';

const WORK = {
  'hashing 10 MB with SHA-256': (crypto, data) => crypto.createHash('sha256').update(data).digest('hex'),
  'encrypting 10 MB with AES-256-GCM': (crypto, data) => {
    const cipher = crypto.createCipheriv('aes-256-gcm', Buffer.alloc(32, 1), Buffer.alloc(12, 2));
    const encrypted = cipher.update(data);
    cipher.final();
    return `${encrypted.length} ${encrypted.toString('hex', encrypted.length - 16)} ${cipher.getAuthTag().toString('hex')}`;
  },
};
const REPEATS = 5;

/** A trusted interpreter has Node's own modules. */
const contender = (work, safe) => async () => {
  const expected = work(createRequire(import.meta.url)('node:crypto'), Buffer.alloc(1e7, 7));
  const supervisor = new Supervisor();
  const interp = await supervisor.create({ safe });
  await interp.eval(`var nodeCrypto = require('node:crypto'), data = Buffer.alloc(1e7, 7), run = () => {
    const start = performance.now();
    const results = Array.from({ length: ${REPEATS} }, () => (${work})(nodeCrypto, data));
    return [(performance.now() - start) / ${REPEATS}, results];
  }`);
  async function sample() {
    const [ms, results] = await interp.call('run', []);
    assert.deepEqual(results, Array(REPEATS).fill(expected));
    return ms;
  }
  return { sample, close: () => supervisor.close() };
};

export const cryptography = Object.entries(WORK).map(([title, work]) => ({
  title,
  unit: 'ms',
  rounds: 21,
  targets: { 'plain Node': 1.2 },
  contenders: { 'safe-interp': contender(work, true), 'plain Node': contender(work, false) },
}));
