/** The guest's side turns this into its own ERR_UNSUPPORTED, which the supervisor logs. */
export function unsupported(what: string, remedy: string): Error {
  return Object.assign(new Error(what), { code: 'ERR_UNSUPPORTED', remedy });
}
