// A guest's `interp`. As in Tcl, every command waits for its answer.
import { askBlocking as ask } from '../../runtime/api.js';

/** A name, or names from child to descendant. `[]` and `''` are the guest itself. */
type Path = string | string[];
const steps = (path: Path = []): string[] => (path === '' ? [] : [path].flat());

export const interp = {
  create(path?: Path | { name?: Path }, given: object = {}): Path {
    const isOptions = typeof path === 'object' && !Array.isArray(path);
    const { name, ...options } = isOptions ? path : { ...given, name: path };
    const made = ask<string>('interpCreate', steps(name).length > 0 ? steps(name) : [''], options);
    return steps(name).length > 0 ? name! : made;
  },
  delete(...paths: Path[]): void {
    for (const path of paths) ask('interpDelete', steps(path));
  },
  exists: (path?: Path) => ask<boolean>('interpExists', steps(path)),
  children: (path?: Path) => ask<string[]>('interpChildren', steps(path)),
  isSafe: (path?: Path) => ask<boolean>('interpIsSafe', steps(path)),
  eval: (path: Path, code: string) => ask('interpEval', steps(path), code),
  call: (path: Path, name: string, args: unknown[] = []) => ask('interpCall', steps(path), name, args),

  /** The target is a function, or a path and a command; prefix arguments follow. */
  alias(path: Path, name: string, target: Path | ((...args: never[]) => unknown), ...rest: unknown[]): void {
    if (typeof target === 'function') ask('interpAlias', steps(path), name, [], target, rest);
    else ask('interpAlias', steps(path), name, steps(target), rest[0], rest.slice(1));
  },
  unalias: (path: Path, name: string) => ask<void>('interpUnalias', steps(path), name),
  aliases: (path?: Path) => ask<string[]>('interpAliases', steps(path)),
  aliasTarget: (path: Path, name: string) => ask('interpTarget', steps(path), name),

  share: (from: Path, channel: string, to: Path) => ask<void>('interpChannel', steps(from), channel, steps(to), false),
  transfer: (from: Path, channel: string, to: Path) =>
    ask<void>('interpChannel', steps(from), channel, steps(to), true),
};
