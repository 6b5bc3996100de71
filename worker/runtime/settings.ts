/** What the parts that load later, such as `process`, need to know. */
export const settings = {
  env: {} as Record<string, string>,
  argv: ['node'],
  /** The working folder is the guest's own notion: it only completes relative token paths. */
  cwd: '/',
  /** The path of the module that the host runs as a program. */
  main: undefined as string | undefined,
  /** Set by `process`. Gives true if a listener took the error. */
  handleStrayError: undefined as ((error: unknown, promise: Promise<unknown> | undefined) => boolean) | undefined,
};
