import 'node:net';
import { loadBuiltin, now } from '../../../runtime/api.js';
import { extendLibrary, requireNode } from '../../internal/node-library/index.js';
import { httpParser } from './parser.js';

extendLibrary({
  bindings: { http_parser: httpParser, timers: () => ({ getLibuvNow: () => Math.floor(now()) }) },
  modules: { 'internal/deps/undici/undici': () => loadBuiltin<{ undici: object }>('web/fetch').undici },
});

export default requireNode('http');
