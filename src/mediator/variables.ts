import { BUILD_VARIABLE, SYSTEM_VARIABLE } from '../access/project/lists.js';
import { denied } from '../access/refusal.js';
import { NO_REPLY, type Guest } from './guest.js';

/** The guest looked for a variable that it lacks or, with no name, listed them all. It learns nothing from this. */
export function reportVariable({ authority, withheldVariables }: Guest, asked: string): typeof NO_REPLY {
  // Bundlers find these by their prefix.
  const isFoundByListing = (name: string): boolean => BUILD_VARIABLE.test(name) && name !== 'NODE_OPTIONS';
  const names =
    asked === '' ? withheldVariables.filter(isFoundByListing) : withheldVariables.includes(asked) ? [asked] : [];
  for (const name of names.filter((each) => BUILD_VARIABLE.test(each) || !SYSTEM_VARIABLE.test(each))) {
    const detail = `the variable ${name} is not passed on; to allow it, add ${name} to env`;
    authority.notices.note(denied(detail).about('env', name));
  }
  return NO_REPLY;
}
