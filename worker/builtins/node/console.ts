import { defineLazy, loadBuiltin } from '../../runtime/api.js';
import type * as Library from '../internal/node-library/index.js';

const library = (): typeof Library => loadBuiltin('internal/node-library');
defineLazy(console, 'Console', () => library().requireNode('internal/console/constructor').Console, true);

export default console;
