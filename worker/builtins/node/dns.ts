import 'node:net';
import { requireNode } from '../internal/node-library/index.js';

export default requireNode('dns');
