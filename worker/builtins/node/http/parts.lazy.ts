// The parts of `http` that Node also offers as modules of their own, such as `_http_common`.
import 'node:http';
import { requireNode } from '../../internal/node-library/index.js';

const PARTS = ['agent', 'client', 'common', 'incoming', 'outgoing', 'server'];

export default Object.fromEntries(PARTS.map((part) => [part, requireNode(`_http_${part}`)]));
