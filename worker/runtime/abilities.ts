// Enforces the operator mask at run time, for abilities such as timers and eval. worker/outer/mask.ts checks syntax.
import { define, uncurry } from '../../src/wire/intrinsics.js';
import { ABILITIES, SYNTAX, trapMessage, type Ability } from '../../src/wire/mask.js';
import { hideFunctionConstructors, type DynamicCode } from '../guards/dynamic-code.js';
import { builtins } from './builtins.js';
import { codedError } from './errors.js';
import { outer } from './outer.js';

const includes = uncurry(String.prototype.includes);
const denied = { __proto__: null } as unknown as Record<Ability, boolean>;
let taintable = false;
let lastRestriction = { list: '', tainted: false };
let guardsInstalled = false;

export function requireAbility(ability: Ability): void {
  if (denied[ability]) throw codedError('ERR_TRAPPED', trapMessage(ability));
}

let dynamicCode: DynamicCode | undefined;
let isWatching = false;

/** Whether code from strings must be shown to the mask. */
export const watchesCode = (): boolean => isWatching;

/** Call it before any guest runs, so that a later mask can check the code of the function constructors. */
export function guardDynamicCode(): void {
  dynamicCode = hideFunctionConstructors(outer.checkDynamicCode);
}

function watchDynamicCode(on: boolean): void {
  isWatching = on;
  if (!dynamicCode) return;
  const { realEval, checkedEval, watch } = dynamicCode;
  if (globalThis.eval === (on ? realEval : checkedEval)) define(globalThis, 'eval', on ? checkedEval : realEval, false);
  watch(on);
}

export function restrict(list: string, tainted: boolean): void {
  lastRestriction = { list, tainted };
  const has = (name: string): boolean => includes(`,${list},`, `,${name},`);
  for (let index = 0; index < ABILITIES.length; index++) denied[ABILITIES[index]] = has(ABILITIES[index]);
  let watch = taintable || tainted || denied.eval;
  for (let index = 0; index < SYNTAX.length; index++) watch ||= has(SYNTAX[index]);
  watchDynamicCode(watch);
  // V8's own functions stay as they are, and as fast, until one of them is first denied.
  if (!guardsInstalled && (denied.clock || denied.random || denied.wasm)) {
    builtins.installMaskGuards();
    guardsInstalled = true;
  }
}

export function expectTaint(): void {
  taintable = true;
  restrict(lastRestriction.list, lastRestriction.tainted);
}
