import { SafeMap, stringSlice } from '../../src/wire/intrinsics.js';
import { codedError } from './errors.js';
import { ask } from './requests.js';

const reported = new SafeMap<string, true>();
const MAX_REMEMBERED = 256;

/**
 * The error for a part of Node that a guest does not get, such as `v8.writeHeapSnapshot`. It is logged too, as a package
 * that catches it may go on to a wrong result.
 */
export function unsupported(what: string, remedy = 'the host can offer it as an alias'): Error {
  if (!reported.has(what) && reported.size < MAX_REMEMBERED) {
    reported.set(what, true);
    ask('reportUnsupported', stringSlice(what, 0, 200));
  }
  return codedError('ERR_UNSUPPORTED', `${what} is not available in a safe interpreter; ${remedy}`);
}
