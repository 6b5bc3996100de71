// Stand-ins for `eval` and the function constructors, which show each text to the operator mask.
import { apply, construct, define, defineProperty, getPrototypeOf } from '../../src/wire/intrinsics.js';

export interface DynamicCode {
  realEval: typeof eval;
  /** Always an indirect eval: only V8's own `eval` can see its caller's scope. */
  checkedEval: (source: unknown) => unknown;
  /** Turns the checks of the function constructors on or off. */
  watch(on: boolean): void;
}

/** Call it before any guest code runs in the realm. `check` throws unless the text may run. */
export function hideFunctionConstructors(check: (source: string) => void): DynamicCode {
  const constructors = [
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
  for (const { real, keyword, handler } of constructors) {
    const standIn = new Proxy(real, handler);
    defineProperty(real.prototype as object, 'constructor', { value: standIn });
    if (keyword === 'function') define(globalThis, 'Function', standIn, false);
    else Object.setPrototypeOf(real, (getPrototypeOf(real.prototype as object) as object).constructor);
  }

  /** Converts each argument once, so that what is checked is what is compiled. */
  function vetted(keyword: string, args: unknown[]): string[] {
    let parameters = '';
    for (let index = 0; index < args.length - 1; index++)
      parameters += `${index > 0 ? ',' : ''}${args[index] as string}`;
    const body = args.length > 0 ? `${args[args.length - 1] as string}` : '';
    check(`(${keyword} anonymous(${parameters}\n) {\n${body}\n})`);
    return [parameters, body];
  }

  const realEval = globalThis.eval;
  return {
    realEval,
    checkedEval: {
      eval(source: unknown): unknown {
        if (typeof source === 'string') check(source);
        return realEval(source as string);
      },
    }.eval,
    watch(on) {
      for (let index = 0; index < constructors.length; index++) {
        const { real, keyword, handler } = constructors[index];
        handler.apply = on ? (_real, self, args) => apply(real, self, vetted(keyword, args)) as unknown : undefined;
        handler.construct = on
          ? (_real, args, target) => construct(real, vetted(keyword, args), target) as object
          : undefined;
      }
    },
  };
}
