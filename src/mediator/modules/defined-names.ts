// Finds the names that a file defines, without running it, for `safe-interp mkindex`. No guest's request leads here.
import { compileFunction } from 'node:vm';
import type { Pattern, Program } from 'acorn';
import { assets } from 'safe-interp:assets';

/** What is used here of the bundles that are built from worker/outer/tools/. */
interface Tools {
  parser: {
    parseAs(source: string, file: string, goal: 'script' | 'module', topLevelAwait: boolean): Program;
    boundNames(pattern: Pattern): string[];
  };
  typescript: { stripTypes(source: string, file: string): { code: string } };
}

const loaded: Partial<Tools> = {};

/** The globals that a script declares or assigns at its top level, or the names that a module exports. */
export function definedNames(source: string, file: string): string[] {
  const code = file.endsWith('ts') ? loadTool('typescript').stripTypes(source, file).code : source;
  const { body, sourceType } = parseScriptOrModule(code, file);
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
      return declaration.declarations.flatMap(({ id }) => loadTool('parser').boundNames(id));
    return declaration?.type === 'FunctionDeclaration' || declaration?.type === 'ClassDeclaration'
      ? [declaration.id!.name]
      : [];
  });
}

function parseScriptOrModule(code: string, file: string): Program {
  const { parseAs } = loadTool('parser');
  try {
    return parseAs(code, file, 'script', false);
  } catch {
    return parseAs(code, file, 'module', true);
  }
}

/** Loads the bundle that children use, so that the package need not ship a second copy of it. */
function loadTool<Name extends keyof Tools>(name: Name): Tools[Name] {
  if (!loaded[name]) {
    const module = { exports: {} as Tools[Name] };
    compileFunction(assets[`tools/${name}`]!(), ['module', 'require'])(module, process.getBuiltinModule);
    loaded[name] = module.exports;
  }
  return loaded[name]!;
}
