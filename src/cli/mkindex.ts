import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import type { Program } from 'acorn';
import { assets } from 'safe-interp:assets';
import { boundNames, parseAs } from '../../worker/outer/syntax/parse.js';
import { toUtf8 } from '../common/text.js';
import { errorMessage } from '../errors.js';
import { printable } from '../common/terminal.js';
import { UsageError } from './arguments/usage-error.js';

type TypeScriptTool = typeof import('../../worker/outer/tools/typescript.js');
let typescript: TypeScriptTool | undefined;

/** The bundle that children use, rather than a second copy of its megabytes. */
function stripTypes(source: string, file: string): string {
  if (!typescript) {
    const module = { exports: {} };
    compileFunction(assets['tools/typescript']!(), ['module', 'require'])(module, process.getBuiltinModule);
    typescript = module.exports as TypeScriptTool;
  }
  return typescript.stripTypes(source, file).code;
}

function parseEither(code: string, file: string): Program {
  try {
    return parseAs(code, file, 'script', false);
  } catch {
    return parseAs(code, file, 'module', true);
  }
}

/** The globals that a script declares or assigns at its top level, or the names that a module exports. */
function definedNames({ body, sourceType }: Program, file: string): string[] {
  const isCommonJs = /\.c[jt]s$/.test(file);
  return body.flatMap((statement): string[] => {
    if (statement.type === 'ExpressionStatement' && statement.expression.type === 'AssignmentExpression') {
      const { left } = statement.expression;
      const isNamed = left.type === 'MemberExpression' && !left.computed && left.object.type === 'Identifier';
      const holders = ['globalThis', 'global', ...(isCommonJs ? ['exports'] : [])];
      return isNamed && holders.includes((left.object as { name: string }).name)
        ? [(left.property as { name: string }).name]
        : [];
    }
    const isExport = statement.type === 'ExportNamedDeclaration';
    if (isCommonJs || (sourceType === 'module') !== isExport) return [];
    const declaration = isExport ? statement.declaration : statement;
    if (isExport && !declaration)
      return statement.specifiers.flatMap(({ exported }) =>
        exported.type === 'Identifier' && exported.name !== 'default' ? [exported.name] : [],
      );
    if (declaration?.type === 'VariableDeclaration')
      return declaration.declarations.flatMap(({ id }) => boundNames(id));
    return declaration?.type === 'FunctionDeclaration' || declaration?.type === 'ClassDeclaration'
      ? [declaration.id!.name]
      : [];
  });
}

/** Reads the files and runs none. If one cannot be read, the old index stays. */
export async function mkindexCommand(dir: string): Promise<number> {
  if (!statSync(dir, { throwIfNoEntry: false })?.isDirectory())
    throw new UsageError(`mkindex: "${dir}" is not a folder`);
  const isCode = (file: string): boolean => /^[^.].*\.[cm]?[jt]s$/.test(file) && !/\.d\.[cm]?ts$/.test(file);
  const files = readdirSync(dir).filter(
    (file) => isCode(file) && statSync(join(dir, file), { throwIfNoEntry: false })?.isFile(),
  );
  const index = new Map<string, string>();
  for (const file of files.sort()) {
    let names: string[];
    try {
      const source = toUtf8(readFileSync(join(dir, file))).toString();
      names = definedNames(parseEither(file.endsWith('ts') ? stripTypes(source, file) : source, file), file);
    } catch (error) {
      const { line } = error as { line?: number };
      throw new Error(`mkindex: ${join(dir, file)}${line ? `:${line}` : ''}: ${errorMessage(error)}`, { cause: error });
    }
    for (const name of names) {
      const first = index.get(name) ?? file;
      if (first !== file)
        process.stderr.write(
          printable(`safe-interp: ${name} is defined in ${first} and in ${file}; the first is used\n`),
        );
      index.set(name, first);
    }
  }
  // Renaming replaces a link of that name, where writing would follow it.
  const draft = join(dir, `.jsIndex-${process.pid}`);
  writeFileSync(draft, `${JSON.stringify(Object.fromEntries(index), null, 2)}\n`, { flag: 'wx' });
  renameSync(draft, join(dir, 'jsIndex'));
  process.stdout.write(printable(`${join(dir, 'jsIndex')}: ${index.size} names in ${files.length} files\n`));
  return 0;
}
