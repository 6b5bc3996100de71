// Applies a plugin's changes to the bundler's settings, each through its rule. A setting with no rule is refused.
import { isDeepStrictEqual } from 'node:util';
import { isPlain, markOf, put, type Change, type Loose } from '../../common/plugin-protocol.js';
import { OutOfBounds } from '../gate/gate.js';
import type { Sandbox } from '../sandbox.js';
import type { Snapshots } from './snapshot.js';

export interface Scope {
  sandbox: Sandbox<unknown>;
  snapshots: Snapshots;
  /** The folder that the user has chosen for the output, if the bundler has said. */
  outputFolder?: string;
  /** The plugin that checks the finished bundle. It must come after all of the sandboxed one's. */
  outputGuard?: object;
  /** Throws if the bundler could not survive parsing this text. */
  admitCode?(text: string): void;
  /** What is left of the steps for checking one answer, in which a shared part counts each time. */
  budget?: { steps: number };
}

export interface Place extends Scope {
  /** As in "the setting build.outDir". */
  where: string;
  key: string;
  /** The bundler's value so far. */
  old: unknown;
  /** How far down in plain data. */
  depth?: number;
}

/** Checks the plugin's value, and gives the bundler's. */
export interface Rule {
  (value: unknown, place: Place): unknown;
  /** What the bundler takes if the setting is removed, where that needs checking too. */
  ifRemoved?: unknown;
}
/** `*` stands for any key. */
export interface Rules {
  [key: string]: Rule | Rules;
}

const MAX_CHANGES = 10_000;
const MAX_STEPS = 100_000;

export const withBudget = <T extends Scope>(scope: T): T => ({ ...scope, budget: { steps: MAX_STEPS } });

export function spend(steps: number, { budget }: Scope): void {
  if ((budget!.steps -= steps) < 0) throw new OutOfBounds(`its changes to the settings have over ${MAX_STEPS} parts`);
}

export const isUnchanged = (value: unknown, old: unknown, { snapshots, key }: Place): boolean =>
  isDeepStrictEqual(snapshots.of(old, key), value);

const refuse = (where: string): Error =>
  new OutOfBounds(
    `a sandboxed plugin may not change ${where}; make that change in the configuration, ` +
      'or confine the whole build with safe-interp exec',
  );

function placeOf(target: Loose, key: string, scope: Scope, prefix: string): Place {
  spend(1, scope);
  const old = key in Object.prototype ? undefined : target[key];
  return { ...scope, where: `the setting ${prefix}${key.slice(0, 100)}`, key, old };
}

function ruleFor(rules: Rules, key: string): Rule | Rules | undefined {
  if (key in Object.prototype) return undefined;
  return Object.hasOwn(rules, key) ? rules[key] : rules['*'];
}

/** The rule for an object whose keys have rules of their own. It makes a new object, as the plugin did. */
export function ruleOf(rule: Rule | Rules): Rule {
  if (typeof rule === 'function') return rule;
  return (value, place) => {
    if (!isPlain(value) || markOf(value)) throw refuse(place.where);
    const old = isPlain(place.old) ? place.old : {};
    const made = { ...old };
    const prefix = `${place.where.replace('the setting ', '')}.`;
    for (const key of new Set([...Object.keys(old), ...Object.keys(value)]))
      applyChange(made, Object.hasOwn(value, key) ? [[key], value[key]] : [[key]], rule, place, prefix);
    return made;
  };
}

/** The plugin's view of a setting, with a change somewhere inside it. */
function withChange(whole: unknown, [path, ...given]: Change): unknown {
  if (path.length === 0) return given[0];
  const made = { ...(whole as Loose) };
  const [key, ...rest] = path;
  if (rest.length === 0 && given.length === 0) delete made[key];
  else put(made, key, withChange(Object.hasOwn(made, key) ? made[key] : {}, [rest, ...given]));
  return made;
}

function applyChange(target: Loose, [path, ...given]: Change, rules: Rules, scope: Scope, prefix: string): void {
  const [key, ...rest] = path.map(String);
  const [place, rule] = [placeOf(target, key, scope, prefix), ruleFor(rules, key)];
  if (rest.length > 0 && typeof rule === 'object' && typeof place.old === 'object' && place.old !== null)
    return applyChange(place.old as Loose, [rest, ...given], rule, scope, `${prefix}${key}.`);
  const value = withChange(rest.length > 0 && scope.snapshots.of(place.old, key), [rest, ...given]);
  if (isUnchanged(value, place.old, place)) return;
  if (!rule) throw refuse(place.where);
  // With a group of settings gone, those in it that have no rule would be gone too.
  if (value === undefined && typeof rule === 'object') ruleOf(rule)({}, place);
  if (value === undefined && typeof rule === 'function' && 'ifRemoved' in rule) rule(rule.ifRemoved, place);
  if (rest.length === 0 && given.length === 0) delete target[key];
  else target[key] = value === undefined ? undefined : ruleOf(rule)(value, place);
}

export function applyChanges<T extends object>(target: T, changes: unknown, rules: Rules, scope: Scope): T {
  const list = (changes ?? []) as Change[];
  if (list.length > MAX_CHANGES) throw new OutOfBounds(`it changes over ${MAX_CHANGES} settings`);
  const within = withBudget(scope);
  for (const change of list) applyChange(target as Loose, change, rules, within, '');
  return target;
}

/**
 * Checks what a hook gives for the bundler to merge into `current`. What merely repeats a setting that has no rule is
 * left out, as plugins like to return the whole configuration.
 */
export function admitPartial(partial: unknown, current: unknown, rules: Rules, given: Scope, prefix = ''): Loose {
  const scope = prefix ? given : withBudget(given);
  const [made, old] = [{} as Loose, Object(current) as Loose];
  for (const [key, value] of Object.entries(isPlain(partial) ? partial : {})) {
    const [place, rule] = [placeOf(old, key, scope, prefix), ruleFor(rules, key)];
    if (value == null || (!rule && isUnchanged(value, place.old, place))) continue;
    if (!rule) throw refuse(place.where);
    const isGroup = typeof rule === 'object' && isPlain(value) && !markOf(value);
    // Lists are joined, so no item of the old one has to stay.
    const joined = { ...place, old: Array.isArray(place.old) && key === 'plugins' ? [] : place.old };
    made[key] = isGroup ? admitPartial(value, place.old, rule, scope, `${prefix}${key}.`) : ruleOf(rule)(value, joined);
  }
  return made;
}
