// What the supervisor and its scripts inside a confined program's sandbox, in worker/program, both must know.

/** Marks a line of standard error that is worth reading for a hint. */
export const MAY_TELL_OF_REFUSAL =
  /EROFS|EACCES|EBUSY|ENOENT|EAI_AGAIN|ENOTFOUND|ENETUNREACH|ECONNREFUSED|EPERM|ead-only file|ermission denied|o such file|resolve host|to connect|not a git repo/;

/** Above the ports that Linux hands out by itself. The sandbox has a loopback of its own, so nothing else has it. */
export const PROXY_PORT = 61_080;
/** Takes a line, `connect HOST PORT` or `scan`, from the preloaded script. */
export const RELAY_PORT = 61_081;

export interface RelaySetup {
  /** The path of the supervisor's Unix socket. */
  gateway: string;
  /** Ports of the host's loopback that appear on the sandbox's. */
  outward: number[];
  /** Ports on which the supervisor listens from the start. */
  inward: number[];
  /** Whether the policy allows further ports, which are forwarded once the program listens on them. */
  watchesPorts: boolean;
}

export interface PreloadSetup {
  /** Set if there is a relay. */
  network?: { reachesLoopback: boolean; watchesPorts: boolean };
  /** Where to copy what may tell of a refusal, if standard error is a terminal and nobody else can read it. */
  notes?: string;
  /** Closed files that are to read as empty, where no mount can do that. */
  emptyFiles: string[];
}
