// What a processor gets for `import … from 'bullmq'`: the errors that it may throw, and no way to reach Redis.

const ERRORS = ['UnrecoverableError', 'DelayedError', 'WaitingError', 'WaitingChildrenError', 'RateLimitError'];
const CLIENTS = ['Queue', 'QueueEvents', 'FlowProducer', 'Worker', 'Job'];

const errorClass = (name: string): string => `exports.${name} = class ${name} extends Error {
  constructor(message = 'bullmq:${name === 'UnrecoverableError' ? 'unrecoverable' : name}') {
    super(message);
    this.name = this.constructor.name;
    this.isUnrecoverable = ${name === 'UnrecoverableError'};
  }
};`;

const clientClass = (name: string): string => `exports.${name} = class ${name} {
  constructor() {
    const problem = 'a sandboxed processor has no Redis connection, so it cannot make a ${name}; give it an alias instead';
    throw Object.assign(new Error(problem), { code: 'ERR_UNSUPPORTED' });
  }
};`;

export const STAND_IN = [...ERRORS.map(errorClass), ...CLIENTS.map(clientClass)].join('\n');
