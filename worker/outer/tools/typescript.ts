import { transformSync } from '@swc/wasm-typescript';
import { sourceError } from '../source-error.js';

export function stripTypes(source: string, file: string): { code: string; map?: string } {
  try {
    const { code, map } = transformSync(source, {
      mode: 'transform',
      filename: file,
      sourceMap: true,
      transform: { verbatimModuleSyntax: false, nativeClassProperties: true, noEmptyExport: true },
    });
    return { code, map };
  } catch (error) {
    const { message, startLine, startColumn } = error as { message?: string; startLine?: number; startColumn?: number };
    if (startLine === undefined) throw error;
    throw sourceError(message ?? 'invalid TypeScript', { file, line: startLine, column: (startColumn ?? 0) + 1 });
  }
}
