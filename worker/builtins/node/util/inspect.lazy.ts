// All that `console` needs of `util`.
import { isTrusted, loadBuiltin, loadNodeModule } from '../../../runtime/api.js';
import type * as Library from '../../internal/node-library/index.js';

type Util = typeof import('node:util');

export const { format, formatWithOptions, inspect } = isTrusted
  ? loadNodeModule<Util>('util')
  : loadBuiltin<typeof Library>('internal/node-library').requireNode<Util>('internal/util/inspect');
