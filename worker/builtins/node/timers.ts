import { defineLazy, loadBuiltin, timers } from '../../runtime/api.js';
import type * as Library from '../internal/node-library/index.js';

const module = { ...timers };
defineLazy(
  module,
  'promises',
  () => loadBuiltin<typeof Library>('internal/node-library').requireNode('timers/promises'),
  true,
);

export default module;
