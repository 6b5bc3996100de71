// The made-up machine that `process`, `os` and `fs` describe, which is the same on every host.

/** Of the guest's user and group, which own every file. */
export const GUEST_ID = 65534;
export const MEMORY_BYTES = 2 ** 30;
