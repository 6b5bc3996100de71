// Shared by the short run in the tests and the long one in scripts/.
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';

/** Writes an `execPath` that runs the stand-in child. */
export function standInNode(dir) {
  const path = join(dir, 'node');
  writeFileSync(
    path,
    `#!/bin/sh\nexec "${process.execPath}" "${fileURLToPath(new URL('stand-in-child.cjs', import.meta.url))}" "$@"\n`,
  );
  chmodSync(path, 0o755);
  return path;
}

const small = fc.integer({ min: 0, max: 4 });
const scalar = fc.oneof(
  small,
  small,
  fc.boolean(),
  fc.constantFrom(-1, 0.5, 2 ** 31, 2 ** 53, '', 'a', 'g', 'ff', 'then', '__proto__', 'constructor', 'length', 'stack'),
);
const tagged = fc
  .tuple(fc.integer({ min: 0, max: 26 }), fc.array(scalar, { maxLength: 3 }))
  .map(([tag, operands]) => [null, tag, ...operands]);

/** An instance, a lent object or a standard value, with parts that are often nearly right. */
const live = fc.oneof(
  fc
    .tuple(fc.constantFrom(-1, -2, 0), fc.array(scalar, { maxLength: 2 }))
    .map(([id, names]) => [null, 22, id, names.length, ...names]),
  fc.array(scalar, { maxLength: 2 }).map((names) => [null, 22, -1, true, names.length, ...names, 0]),
  fc.array(scalar, { maxLength: 5 }).map((operands) => [null, 23, ...operands]),
  fc
    .tuple(
      fc.integer({ min: 0, max: 15 }),
      fc.array(
        fc.oneof(
          scalar.map((token) => [token]),
          fc.constantFrom(['x:a'], [null, 18, 1, 1, 0], [null, 24, 2, 0]),
        ),
        { maxLength: 7 },
      ),
    )
    .map(([type, parts]) => [null, 24, type, parts.length, ...parts.flat()]),
);

/** Tokens that are often nearly a value. */
export const payloads = fc
  .array(
    fc.oneof(
      tagged,
      tagged,
      live,
      scalar.map((token) => [token]),
    ),
    { maxLength: 8 },
  )
  .map((parts) => parts.flat());

const times = (count, tokensAt) => Array.from({ length: count }, (_item, index) => tokensAt(index)).flat();
const listOf = (item) => (count) => [null, 7, count, ...times(count, item)];

/** The tokens of values that cost the host far more than their size, by the number of their items. */
export const COSTLY_SHAPES = {
  errors: listOf(() => [null, 17, '', '', '', 0]),
  'sparse arrays': listOf(() => [null, 8, 1001, 1, '1000', 0]),
  'objects with a high index': listOf(() => [null, 9, 1, '1000', 0]),
  'objects with a low index': listOf(() => [null, 9, 1, '24', 0]),
  'short arrays': listOf(() => [null, 7, 1, null, 7, 1, 0]),
  'objects of as many shapes': listOf((index) => [null, 9, 1, `k${index}`, 0]),
  'empty Maps': listOf(() => [null, 10, 0]),
  'regular expressions': listOf(() => [null, 13, '[\\W]', 'iv']),
  'class escapes that ignore case': listOf(() => [null, 13, '\\W[\\W\\w]', 'iu']),
  'instances with methods': listOf((index) => [null, 22, -1 - index, 3, 'a', 'then', '99999', null, 9, 0]),
  responses: listOf(() => [null, 24, 7, 7, 200, '', '', false, '', null, 24, 2, 0, null, 0]),
  URLs: listOf(() => [null, 24, 0, 1, `http://${'a'.repeat(900)}/`]),
  streams: listOf((index) => [null, 24, 14, 4, true, true, '', null, 18, index, index, 0]),
  signals: listOf((index) => [null, 24, 8, 1, index + 1]),
  'keys of one object': (count) => [null, 9, count, ...times(count, (index) => [`k${index}`]), ...Array(count).fill(0)],
  // V8 hashes only the lowest 64 bits of a BigInt.
  'keys that collide': (count) => [null, 11, count, ...times(count, (index) => [null, 3, `${index}${'0'.repeat(16)}`])],
};
const costlyPayloads = fc
  .tuple(fc.constantFrom(...Object.values(COSTLY_SHAPES)), fc.integer({ min: 1, max: 5000 }))
  .map(([shape, count]) => shape(count));

const REQUESTS = [
  'alias',
  'invoke',
  'source',
  'resolve',
  'fsOpen',
  'fsRead',
  'streamRead',
  'streamSend',
  'streamClose',
  'socketReset',
  'accept',
  'restrict',
  'bundle',
  'static',
  'toString',
];
const frames = fc
  .tuple(
    fc.constantFrom(11, 12, 12, 13, 14, 15, 16, 18, 19, 20, 21, 1, 10, 99),
    fc.constantFrom('$id', 0, 1, -1),
    fc.constantFrom('', '', 'threw', 'stdout', ...REQUESTS),
    fc.oneof({ arbitrary: payloads, weight: 4 }, { arbitrary: costlyPayloads, weight: 1 }),
  )
  .map(([kind, id, name, payload]) => [kind, id, name, ...payload]);
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const framedNoise = fc
  .uint8Array({ minLength: 1, maxLength: 40 })
  .map((bytes) => hex([bytes.length + 1, 0, 0, 0, 0, 0, 0, 0, 0x93 + (bytes[0] % 4), ...bytes]));

/** What a stand-in child writes in answer to one call. */
export const writes = fc.array(fc.oneof(frames, frames, framedNoise, fc.uint8Array({ maxLength: 40 }).map(hex)), {
  minLength: 1,
  maxLength: 4,
});

const PROTOTYPES = [Object, Array, Function, Error, Map, Promise].map(({ prototype }) => prototype);
export const prototypeKeys = () => PROTOTYPES.map((prototype) => Reflect.ownKeys(prototype).map(String).join()).join();

/** Gives how each run ended. Throws if one ended in any other way, or changed a prototype. */
export async function fuzzChildren(supervisor, { seed, runs }) {
  const before = prototypeKeys();
  const endings = {};
  const lie = async (list, isSync) => {
    const interp = await supervisor.create();
    const ask = async () =>
      interp[isSync ? 'evalSync' : 'eval'](JSON.stringify({ writes: list }), { timeMs: 100, cpuMs: 1000 });
    const answer = ask();
    // By chance the writes may be a true answer.
    const ending = await answer.then(
      () => 'answered',
      (error) => (error.constructor.name === 'GuestError' ? 'answered' : error.code),
    );
    await interp.delete();
    if (!['answered', 'ERR_PROTOCOL', 'ERR_LIMIT_TIME'].includes(ending) || prototypeKeys() !== before)
      throw new Error(`${ending} for ${JSON.stringify(list).slice(0, 2000)}`);
    endings[ending] = (endings[ending] ?? 0) + 1;
  };
  const cases = fc.sample(writes, { seed, numRuns: runs });
  while (cases.length > 0) await Promise.all(cases.splice(0, 3).map((list, index) => lie(list, index === 0)));
  return endings;
}
