/** A way to start Node under the operating system's confinement. */
export interface Mechanism {
  os: 'bubblewrap' | 'unshare' | 'landlock' | 'seccomp' | 'none';
  seccomp: boolean;
  landlock: boolean;
  wrap(command: string[]): string[];
  /** Whether Node is the wrapper's child, rather than the process that was started. */
  forks: boolean;
  /** A filter that the wrapper reads from descriptor SECCOMP_FD. */
  pipedFilter?: Buffer;
  nodeFlags?: string[];
  env?: Record<string, string>;
  /** The last step, for when Node has started and before it is given any guest code. */
  seal?(pid: number): Promise<void>;
}

export const SECCOMP_FD = 4;

export const NO_MECHANISM: Mechanism = {
  os: 'none',
  seccomp: false,
  landlock: false,
  forks: false,
  wrap: (command) => command,
};

/** Why a mechanism cannot be used here. */
export class Unavailable extends Error {}
