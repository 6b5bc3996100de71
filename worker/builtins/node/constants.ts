import { requireNode } from '../internal/node-library/index.js';

export default requireNode('constants');
