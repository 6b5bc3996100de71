// Enforces the operator mask at run time, for abilities such as timers and eval. worker/outer/mask.ts checks syntax.
import { apply, construct, define, defineProperty, getPrototypeOf, uncurry } from '../../src/wire/intrinsics.js';
import { ABILITIES, SYNTAX, trapMessage, type Ability } from '../../src/wire/mask.js';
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

const realEval = globalThis.eval;
/** Always an indirect eval: only V8's own `eval` can see its caller's scope. */
const checkedEval = {
  eval(source: unknown): unknown {
    if (typeof source === 'string') outer.checkDynamicCode(source);
    return realEval(source as string);
  },
}.eval;

const CONSTRUCTORS = [
  { sample: function () {}, keyword: 'function' },
  { sample: async function () {}, keyword: 'async function' },
  { sample: function* () {}, keyword: 'function*' },
  { sample: async function* () {}, keyword: 'async function*' },
].map(({ sample, keyword }) => ({
  real: sample.constructor,
  keyword,
  // Without traps the proxy costs nothing, and an `import()` in the new function still belongs to its caller.
  handler: { __proto__: null } as ProxyHandler<object>,
}));

/**
 * Puts proxies in place of the function constructors before any guest runs, so that a later mask can check their code.
 */
export function hideFunctionConstructors(): void {
  for (const { real, keyword, handler } of CONSTRUCTORS) {
    const standIn = new Proxy(real, handler);
    defineProperty(real.prototype as object, 'constructor', { value: standIn });
    if (keyword === 'function') define(globalThis, 'Function', standIn, false);
    else Object.setPrototypeOf(real, (getPrototypeOf(real.prototype as object) as object).constructor);
  }
}

/** Converts each argument once, so that what is checked is what is compiled. */
function vetted(keyword: string, args: unknown[]): string[] {
  let parameters = '';
  for (let index = 0; index < args.length - 1; index++) parameters += `${index > 0 ? ',' : ''}${args[index] as string}`;
  const body = args.length > 0 ? `${args[args.length - 1] as string}` : '';
  outer.checkDynamicCode(`(${keyword} anonymous(${parameters}\n) {\n${body}\n})`);
  return [parameters, body];
}

function watchDynamicCode(on: boolean): void {
  if (globalThis.eval === (on ? realEval : checkedEval)) define(globalThis, 'eval', on ? checkedEval : realEval, false);
  for (let index = 0; index < CONSTRUCTORS.length; index++) {
    const { real, keyword, handler } = CONSTRUCTORS[index];
    handler.apply = on ? (_real, self, args) => apply(real, self, vetted(keyword, args)) as unknown : undefined;
    handler.construct = on
      ? (_real, args, target) => construct(real, vetted(keyword, args), target) as object
      : undefined;
  }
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
