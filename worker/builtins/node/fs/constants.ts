import { internalBinding } from '../../internal/node-library/index.js';

export const constants = internalBinding('constants').fs as typeof import('node:fs').constants;
