// Most packages only call `assert(value)`, so the full library is loaded only for a failure or another method.
import { loadBuiltin } from '../../../runtime/api.js';
import { lazily } from '../../lazy-function.js';

type Library = Record<string, (...args: unknown[]) => unknown>;

const METHODS = `AssertionError fail equal notEqual strictEqual notStrictEqual deepEqual notDeepEqual deepStrictEqual
  notDeepStrictEqual throws rejects doesNotThrow doesNotReject ifError match doesNotMatch`.split(/\s+/);

function frontFor(library: () => Library): object {
  const ok = (...args: unknown[]): void => void (args[0] || library().ok(...args));
  return Object.assign(ok, { ok }, Object.fromEntries(METHODS.map((name) => [name, lazily(() => library()[name])])));
}

const loose = (): Library => loadBuiltin<{ assert: Library }>('node/assert/full').assert;
const strict = frontFor(() => loose().strict as unknown as Library);
export default Object.assign(frontFor(loose), { strict: Object.assign(strict, { strict }) });
