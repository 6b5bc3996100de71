import 'node:http';
import 'node:tls';
import { requireNode } from '../internal/node-library/index.js';

export default requireNode('https');
