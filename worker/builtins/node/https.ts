import { Agent, globalAgent } from 'node:http';

export default { Agent, globalAgent };
