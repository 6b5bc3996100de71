import { existsSync } from 'node:fs';
import { sharedLibraries } from '../system/node-binary.js';
import { sharedByCopies } from '../system/shared-state.js';

/** Where distributions keep the parts of Node that they build apart from it. */
const SEPARATE_PARTS = ['acorn', 'acorn-walk', 'cjs-module-lexer', 'minimatch', 'undici'].flatMap((name) => [
  `/usr/share/nodejs/${name}`,
  `/usr/lib/node_modules/${name}`,
]);
/** The loader finds libraries in these without its cache. */
const STANDARD_FOLDER = /^(\/usr)?\/lib(64)?(\/[\w-]+-linux-[\w]+)?\/[^/]+$/;

const known = sharedByCopies('nodeFiles', new Map<string, string[]>());

/** All that a Node binary reads in order to start, itself included. A confined child may read nothing else. */
export async function filesOfNode(nodePath: string): Promise<string[]> {
  if (known.has(nodePath)) return known.get(nodePath)!;
  const libraries = await sharedLibraries(nodePath);
  const extras = [
    ...(libraries.every((path) => STANDARD_FOLDER.test(path)) ? [] : ['/etc/ld.so.cache']),
    ...(libraries.some((path) => path.includes('/libnode.so')) ? SEPARATE_PARTS : []),
  ];
  const files = [...new Set([nodePath, ...libraries, ...extras.filter((path) => existsSync(path))])];
  // An empty list may come from a tool that was killed, so it is asked for again.
  if (libraries.length > 0) known.set(nodePath, files);
  return files;
}
