import { join } from 'node:path';
import { folder, link, ROOT } from './index.js';

/** A project that has this checkout's packages, inside a folder that holds a secret. */
export function project(files) {
  const inside = Object.entries({
    '.secret.json': '"SECRET"',
    node_modules: link(join(ROOT, 'node_modules')),
    ...files,
  });
  const outer = folder({
    'secret.js': 'export default "SECRET"',
    ...Object.fromEntries(inside.map(([name, content]) => [`app/${name}`, content])),
  });
  return join(outer, 'app');
}
