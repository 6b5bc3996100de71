// What the BullMQ adapter and its half in the guest agree on.

/** How many reports of progress a guest may send in a row without waiting for the host. */
export const MAX_REPORTS = 16;

/**
 * The fields of a job that a processor gets. Not `failedReason` and `stacktrace`: an earlier attempt may have failed in
 * the host, with its paths and secrets.
 */
export const JOB_FIELDS = [
  ...['id', 'name', 'data', 'opts', 'progress', 'attemptsMade', 'attemptsStarted', 'stalledCounter', 'delay'],
  ...['priority', 'timestamp', 'processedOn', 'queueName', 'queueQualifiedName', 'deduplicationId', 'repeatJobKey'],
  ...['parent', 'parentKey'],
];
