/** State that the runtime shares with built-ins that load later, such as `process`. */
export const settings = {
  env: {} as Record<string, string>,
  /** `process.env`. It is a proxy, but can be cloned as Node's can. */
  processEnv: undefined as object | undefined,
  argv: ['node'],
  /** Only used to resolve relative paths in the guest. The process's real working folder never changes. */
  cwd: '/',
  /** With a project, the supervisor answers for paths that have no token. */
  hasProject: false,
  /** Applied to a new file's mode, before the host's own. */
  umask: 0o022,
  /** The path of the module that the host runs as a program. */
  main: undefined as string | undefined,
  /** Set by `process`. Gives true if a listener took the error. */
  handleStrayError: undefined as ((error: unknown, promise: Promise<unknown> | undefined) => boolean) | undefined,
  /** Set when Node's library loads it. No value can be a Buffer before that. */
  Buffer: undefined as typeof Buffer | undefined,
  toJSON: false,
  isWorker: false,
  /** A worker's flags, and the modules that it required first. Its own workers inherit them. */
  startedWith: { execArgv: [] as string[], preloads: [] as string[] },
  /** What `setEnvironmentData` has set, of which a new worker gets a copy. */
  environmentData: undefined as Map<unknown, unknown> | undefined,
  /** Each tells a worker that `cwd` has changed. */
  cwdFollowers: undefined as Set<() => void> | undefined,
};
