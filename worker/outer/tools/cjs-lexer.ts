import { initSync, parse } from 'cjs-module-lexer';

initSync();

export function findExports(source: string): { exports: string[]; reexports: string[] } {
  try {
    return parse(source);
  } catch {
    // As in Node: a module that the lexer cannot read has only its default export.
    return { exports: [], reexports: [] };
  }
}
