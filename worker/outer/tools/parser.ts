export { findDenied } from '../syntax/find-denied.js';
export { boundNames, parseAs, type Goal } from '../syntax/parse.js';
export { wrapProgram } from '../syntax/wrap-program.js';
