/** A way to start Node under the operating system's confinement. */
export interface Mechanism {
  os: 'bubblewrap' | 'unshare' | 'none';
  wrap(command: string[]): string[];
  /** Whether Node is the wrapper's child, rather than the process that was started. */
  forks: boolean;
  /** To be written to descriptor SECCOMP_FD. */
  seccomp?: Buffer;
}

export const SECCOMP_FD = 4;

/** Why a mechanism cannot be used here. */
export class Unavailable extends Error {}
