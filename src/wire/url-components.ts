/** The fields of a parsed URL, which the outer realm's Node computes for the guest's `URL` class. */
export const URL_COMPONENTS = [
  'href',
  'origin',
  'protocol',
  'username',
  'password',
  'host',
  'hostname',
  'port',
  'pathname',
  'search',
  'hash',
] as const;
