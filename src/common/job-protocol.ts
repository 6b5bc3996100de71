// What the BullMQ adapter and its half in the guest agree on.

/** How many reports of progress a guest may send in a row without waiting for the host. */
export const MAX_REPORTS = 16;
