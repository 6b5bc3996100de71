import { BUILD_VARIABLE, HARMLESS_VARIABLES } from './lists.js';

/** The host's variables that go with the project. */
export function harmlessVariables(): Record<string, string> {
  return Object.fromEntries(
    [...HARMLESS_VARIABLES].flatMap((name) => (name in process.env ? [[name, process.env[name]!]] : [])),
  );
}

/** The names of the host's variables without which a build would silently differ. */
export function withheldVariables(given: Record<string, string>): string[] {
  return Object.keys(process.env).filter((name) => BUILD_VARIABLE.test(name) && !Object.hasOwn(given, name));
}
