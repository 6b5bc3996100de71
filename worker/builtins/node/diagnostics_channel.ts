import { requireNode } from '../internal/node-library/index.js';

export default requireNode('diagnostics_channel');
