// What the BullMQ adapter and its half in the guest agree on.

/** How many reports of progress a guest may send in a row without waiting for the host. */
export const MAX_REPORTS = 16;

/**
 * The fields of a job that a processor gets. Not `failedReason` and `stacktrace`: an earlier attempt may have failed in
 * the host, with its paths and secrets.
 */
export const JOB_FIELDS = [
  ...['data', 'opts', 'progress', 'parent', 'returnvalue'],
  ...['id', 'name', 'attemptsMade', 'attemptsStarted', 'stalledCounter', 'delay', 'priority', 'timestamp'],
  ...['processedOn', 'queueName', 'queueQualifiedName', 'deduplicationId', 'repeatJobKey', 'parentKey', 'prefix'],
];
/** So many of the first go as JSON, unless they are numbers or null. The others are strings or numbers, and go as they are. */
export const JSON_FIELDS = 5;
