import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';

/** From this folder, both its own packages and the root's can be found. */
export const PACKAGES = dirname(fileURLToPath(import.meta.url));

/** Imports one of them into the test itself, to compare with what it does in an interpreter. */
export const importPackage = (name) => import(name);
