// ESLint rules for the imports among our own TypeScript files. Imports of types count like any other.
import { readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import typescript from 'typescript';

const importsByFile = new Map();

/** The relative imports in a file's text: the file that each leads to, and its offset in the text. */
function findImports(file, text) {
  return typescript
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ target: resolve(dirname(file), fileName.replace(/\.js$/, '.ts')), offset: pos }));
}

/** Cached by modification time, as an editor keeps ESLint running while files change. */
function importsOnDisk(file) {
  const modified = file.endsWith('.ts') && statSync(file, { throwIfNoEntry: false })?.mtimeMs;
  if (!modified) return [];
  if (importsByFile.get(file)?.modified !== modified)
    importsByFile.set(file, { modified, imports: findImports(file, readFileSync(file, 'utf8')) });
  return importsByFile.get(file).imports;
}

/** The shortest chain of imports from one file to another, if there is one. */
function findChain(from, to) {
  const chains = new Map([[from, [from]]]);
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    for (const { target } of importsOnDisk(file)) if (!chains.has(target)) chains.set(target, [...chain, target]);
  }
}

/** A rule that reports each import for which `findProblem` returns a message. */
function importRule(schema, findProblem) {
  return {
    meta: { type: 'problem', schema },
    create: ({ filename, sourceCode, options, report }) => ({
      Program() {
        for (const { target, offset } of findImports(filename, sourceCode.text)) {
          const message = findProblem(filename, target, ...options);
          if (message) report({ loc: sourceCode.getLocFromIndex(offset), message });
        }
      },
    }),
  };
}

const fromRoot = (file) => relative(resolve(import.meta.dirname, '../..'), file).replaceAll('\\', '/');

const noCircles = importRule([], (file, target) => {
  const chain = findChain(target, file);
  return chain && `A circle of imports: ${[file, ...chain].map(fromRoot).join(' → ')}`;
});

/** Its option maps a folder or a file to what it may import besides itself. The longest matching key applies. */
const directions = importRule([{ type: 'object' }], (file, target, table) => {
  const holds = (path) => (entry) => fromRoot(path).startsWith(entry);
  const [key] = Object.keys(table)
    .filter(holds(file))
    .sort((a, b) => b.length - a.length);
  if (!key) return `${fromRoot(file)} is not in the table of imports; add it or its folder in eslint.config.js`;
  const allowed = [key, ...table[key]];
  if (!allowed.some(holds(target))) return `${key} may not import ${fromRoot(target)}, only ${allowed.join(', ')}`;
});

export default { rules: { 'no-circles': noCircles, directions } };
