export { runThread } from './main.js';
export { Worker } from './worker.js';
