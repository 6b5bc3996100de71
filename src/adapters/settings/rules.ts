// The kinds of rule for a setting.
import { isPlain, markOf, put, type Callable, type Loose } from '../../common/plugin-protocol.js';
import { OutOfBounds } from '../gate/gate.js';
import { admitGlob, admitRegExp } from '../gate/patterns.js';
import { logToGuest } from '../logs.js';
import { mayBeKey } from '../../tooling.js';
import { COPY } from '../values.js';
import { isUnchanged, ruleOf, spend, withBudget, type Place, type Rule, type Rules } from './changes.js';

const MAX_ITEMS = 10_000;
const MAX_DEPTH = 100;

export const all = (names: string, rule: Rule | Rules): Rules =>
  Object.fromEntries(
    names
      .trim()
      .split(/\s+/)
      .map((name) => [name, rule]),
  );

function counted<T>(items: T[], place: Place): T[] {
  if (items.length > MAX_ITEMS) throw new OutOfBounds(`${place.where} has over ${MAX_ITEMS} items`);
  spend(items.length, place);
  return items;
}

/** For one value or a list of them. What the user had in the list passes as it is. */
export const oneOrMore =
  (rule: Rule | Rules): Rule =>
  (value, place) => {
    if (!Array.isArray(value)) return ruleOf(rule)(value, place);
    const old = [place.old ?? []].flat();
    // Each is looked for only near its old position, from either end, so that the search is not quadratic.
    return counted(value, place).map((item, at) => {
      const near = old.length < 50 ? old : [old[at], old[at + old.length - value.length]];
      const index = near.findIndex((each) => isUnchanged(item, each, place));
      return index >= 0
        ? near[index]
        : ruleOf(rule)(item, { ...place, old: old.length === value.length ? old[at] : undefined });
    });
  };

/** For an object's values, and for whatever `oneOrMore` takes. */
export const each =
  (rule: Rule, keyRule?: Rule): Rule =>
  (value, place) => {
    if (!isPlain(value) || markOf(value)) return oneOrMore(rule)(value, place);
    const [old, made] = [Object(place.old) as Loose, {}];
    for (const [key, item] of counted(Object.entries(value), place)) {
      const isSame = Object.hasOwn(old, key) && isUnchanged(item, old[key], { ...place, key });
      if (!isSame) keyRule?.(key, place);
      put(made, place.sandbox.values.toHost(key), isSame ? old[key] : rule(item, { ...place, key, old: old[key] }));
    }
    return made;
  };

/** Plain data, which names no file for the bundler to use. */
export const data: Rule = (value, place) => {
  const { where, sandbox, depth = 0 } = place;
  if (depth > MAX_DEPTH) throw new OutOfBounds(`${where} is nested too deeply`);
  if (typeof value === 'function' || markOf(value))
    throw sandbox.unsupported(`a sandboxed plugin cannot set ${where} to a function`);
  if (Array.isArray(value) || isPlain(value)) return each(data)(value, { ...place, depth: depth + 1 });
  const converted = sandbox.values.toHost(value);
  // Many settings end up in the code: some as statements, and some as an expression.
  if (typeof converted === 'string') for (const text of [converted, `(${converted})`]) place.admitCode?.(text);
  return converted instanceof RegExp ? admitRegExp(converted, where) : converted;
};

export const patterns: Rule = oneOrMore((value, place) =>
  typeof value === 'string' ? admitGlob(data(value, place) as string, place.where) : data(value, place),
);

/** Data that adds an import to modules which the plugin never sees. */
export const steering: Rule = (value, place) => {
  if (value) place.sandbox.gate.authorship.noteSteering();
  return data(value, place);
};

/** Only a literal is sure to import nothing. */
export const define: Rule = each((value, place) => {
  const isLiteral = typeof value !== 'string' || /^([\w.$]*|"[^"\\]*"|'[^'\\]*')$/.test(value) || isJson(value);
  return (isLiteral ? data : steering)(value, place);
});

function isJson(text: string): boolean {
  try {
    return (JSON.parse(text), true);
  } catch {
    return false;
  }
}

/** A module that the build starts from. */
export const entry: Rule = (value, { sandbox: { gate }, where }) => {
  const id = gate.admitId(value, where);
  gate.authorship.noteRequest(id, undefined);
  return id;
};

export const fileName: Rule = (value, { sandbox, where }) =>
  !value || value === true ? value : sandbox.gate.admitFileName(value, where);

/** What a resolver adds to the user's own imports, which may lead to closed files. */
const completion =
  (shape: RegExp): Rule =>
  (value, { where }) => {
    if (typeof value === 'string' && shape.test(value) && !mayBeKey(value) && !mayBeKey(`name${value}`)) return value;
    throw new OutOfBounds(`${where} could lead an import to a closed file; make that change in the configuration`);
  };
export const extensions = oneOrMore(completion(/^[\w-]{0,50}(\.[\w-]{1,50}){0,5}$/));
export const mainFiles = oneOrMore(completion(/^\w[\w.-]{0,100}$/));

export const output: Rule = (value, { sandbox, where, outputFolder }) =>
  sandbox.gate.admitOutput(value, where, outputFolder);

export const withDefault = (ifRemoved: unknown, rule: Rule): Rule =>
  Object.assign((value: unknown, place: Place) => rule(value, place), { ifRemoved });

/** For a setting from which the bundler takes the names of output files. */
export const naming =
  (rule: Rule): Rule =>
  (value, place) => {
    place.sandbox.gate.hasNamedOutput = true;
    return rule(value, place);
  };

/** Like `rule`; or a function of the plugin's, whose results then pass `gives`. */
export const orFunction =
  (rule: Rule, gives = rule): Rule =>
  (value, place) => {
    if (typeof value !== 'function') return rule(value, place);
    const { sandbox, snapshots, old, key } = place;
    const isAboutLogs = /^(onwarn|onLog|info|warn|warnOnce|error)$/.test(key);
    const toGuest = (arg: unknown): unknown => {
      if (!isAboutLogs) return argumentToGuest(arg, place);
      if (typeof arg === 'function') return snapshots.lendLogHandler(arg as Callable);
      if (typeof arg === 'string') return sandbox.paths.messageToGuest(arg);
      return arg && logToGuest(arg, sandbox);
    };
    return function (this: unknown, ...args: unknown[]): unknown {
      // The bundler logs on after the build has ended.
      if (isAboutLogs && !sandbox.guest)
        return (typeof old === 'function' ? old.apply(this, args) : undefined) as unknown;
      try {
        const result = sandbox.values.callBack(value as Callable, args, args.map(toGuest));
        return result == null || isAboutLogs ? undefined : gives(result, withBudget({ ...place, old: undefined }));
      } catch (error) {
        throw sandbox.failure(error);
      }
    };
  };

/** `manualChunks` and the like get functions that look into the module graph. */
function argumentToGuest(arg: unknown, { sandbox: { values } }: Place): unknown {
  const lend = (fn: Callable): Callable =>
    values.lend((id: unknown) => {
      const result = fn.call(arg, values.toHost(id));
      return values.toGuest(Symbol.iterator in Object(result) ? [...(result as [])] : result);
    });
  const { getModuleInfo, getModuleIds } = Object(arg) as Record<string, Callable | undefined>;
  if (getModuleInfo) return { getModuleInfo: lend(getModuleInfo), getModuleIds: getModuleIds && lend(getModuleIds) };
  return values.toGuest(arg, (_value, key) => (key === 'modules' ? {} : COPY));
}

/** The plugin may add plugins of its own to a list. The host's, the gate among them, stay in it and in their order. */
export const plugins: Rule = (value, { sandbox, where, old, outputGuard }) => {
  const list = sandbox.values.toHost(value, (each) =>
    markOf(each)?.[0] === 'foreign' ? sandbox.values.foreignOf(markOf(each)![1]) : COPY,
  );
  const [before, after] = [[old].flat(Infinity), [list].flat(Infinity)];
  const isOwn = (plugin: unknown): boolean => markOf(sandbox.values.markFor(plugin))?.[0] === 'plugin';
  const isHosts = (plugin: unknown): boolean => !!plugin && !isOwn(plugin);
  const [kept, found] = [before.filter(isHosts), after.filter(isHosts)];
  if (kept.length !== found.length || kept.some((plugin, at) => plugin !== found[at]))
    throw new OutOfBounds(`a sandboxed plugin may only add plugins of its own to ${where}`);
  return after.findLastIndex(isOwn) > after.lastIndexOf(outputGuard) ? [...after, outputGuard] : after;
};
