import 'node:net';
import { now } from '../../../runtime/api.js';
import { extendLibrary, requireNode } from '../../internal/node-library/index.js';
import { httpParser } from './parser.js';

extendLibrary({
  bindings: { http_parser: httpParser, timers: () => ({ getLibuvNow: () => Math.floor(now()) }) },
});

export default requireNode('http');
