import { join } from 'node:path';
import { PACKAGES } from '../packages/index.js';
import { folder, link, ROOT } from './index.js';

/** A project with the tests' packages, inside a folder that holds a secret and the root's packages. */
export function project(files) {
  const inside = Object.entries({
    '.secret.json': '"SECRET"',
    node_modules: link(join(PACKAGES, 'node_modules')),
    ...files,
  });
  const outer = folder({
    node_modules: link(join(ROOT, 'node_modules')),
    'secret.js': 'export default "SECRET"',
    ...Object.fromEntries(inside.map(([name, content]) => [`app/${name}`, content])),
  });
  return join(outer, 'app');
}
