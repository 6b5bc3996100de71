// What the project's rules say of one name. A path is closed if any name on it is.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { isDotted } from '../../common/path-segments.js';
import * as lists from './lists.js';

/** `protected` can be read but never written. `packages` is that too, and no name within it is closed. */
export type Standing = 'open' | 'protected' | 'packages' | 'closed';

/** A key may follow a chain of certificates. */
const PEM_BYTES = 262_144;

const isOn = (list: Set<string>, name: string): boolean =>
  list.has(name) || list.has(name.replace(lists.CONFIG_ENDING, ''));

export const isEnvFile = (name: string): boolean => name.toLowerCase().startsWith('.env');
export const isOutput = (name: string): boolean => isOn(lists.OUTPUT, name);
export const isToolSetting = (name: string): boolean => isOn(lists.TOOL_SETTINGS, name);
export const readsAsEmpty = (name: string): boolean => isEnvFile(name) || lists.READ_AS_EMPTY.has(name);
export const isSecret = (name: string): boolean => readsAsEmpty(name) || lists.PRIVATE_KEY.test(name);

export function standingOf(name: string): Standing {
  if (isSecret(name)) return 'closed';
  if (name === 'node_modules' || lists.PACKAGE_STORES.has(name)) return 'packages';
  if (!isDotted(name) || /^\.[\w-]*ignore$/.test(name) || isOn(lists.CONFIGURATION, name) || isOutput(name))
    return 'open';
  return isOn(lists.RUN_BY_OTHERS, name) ? 'protected' : 'closed';
}

/** For a regular file. One that cannot be read counts as a key. */
export function isPemKey(path: string): boolean {
  if (!lists.PEM_FILE.test(path)) return false;
  let fd: number | undefined;
  try {
    const start = Buffer.allocUnsafe(PEM_BYTES);
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    return start.subarray(0, readSync(fd, start)).includes('PRIVATE KEY');
  } catch {
    return true;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
