// The outer realm's part in running Node's own JavaScript library inside the guest's realm. The source comes from the
// child's binary, and the bindings that it calls are in worker/builtins/internal/node-library.
import type { Context } from 'node:vm';
import type { LibraryBridge } from '../../src/wire/bridge.js';
import { asText } from './bytes.js';
import type { Internals } from './internals.js';
import type { OwnCode } from './own-code.js';

type Binding = Record<string, (...args: unknown[]) => unknown>;

const PARAMETERS = /^[a-z_]\w*( [a-z_]\w*)*$/i;

export function nodeLibrary(
  internals: Internals,
  context: Context,
  code: OwnCode,
  callTool: (name: string, args: unknown[]) => unknown,
): LibraryBridge {
  const binding = internals.binding as (name: string) => unknown;
  let sources: Record<string, string> | undefined;
  const util = (): Binding => binding('util') as Binding;

  /** V8 alone can see these. None runs a guest's code but through a trap of its own proxy, and each gives only its values. */
  const INSIDE: Record<string, (value: object, option: unknown) => unknown[] | undefined> = {
    keys: (value, filter) => util().getOwnNonIndexProperties(value, filter === 2 ? 2 : 0) as unknown[],
    className: (value) => [util().getConstructorName(value)],
    entries(value) {
      const found = util().previewEntries(value, true) as [unknown[], boolean] | undefined;
      return found && [found[1], ...(Array.prototype.values.call(found[0]) as Iterable<unknown>)];
    },
    proxy(value) {
      const found = util().getProxyDetails(value, true) as [target: unknown, handler: object | null] | undefined;
      // The runtime guards `Function`, `Date` and the like with proxies, whose targets no guest may have.
      const isOurs =
        found?.[1] &&
        (typeof found[0] === 'function' ||
          (!util().getProxyDetails(found[1], true) && !Reflect.getPrototypeOf(found[1])));
      return isOurs ? undefined : found;
    },
    position(error) {
      const found = (binding('errors') as Binding).getErrorSourcePositions(error) as
        Record<string, unknown> | undefined;
      return found && [found.sourceLine, found.scriptResourceName, found.lineNumber, found.startColumn];
    },
  };

  return {
    compileLibrary(id, parameters) {
      sources ??= (binding('builtins') as { natives: Record<string, string> }).natives;
      if (!Object.hasOwn(sources, asText(id)) || typeof sources[id] !== 'string') return undefined;
      // Node aborts on a parameter that is no identifier.
      if (!PARAMETERS.test(asText(parameters))) throw new TypeError('not a list of parameters');
      return code.nodeModule(id, parameters.split(' '), sources[id], context);
    },
    library: (name, ...args) => callTool(asText(name), args),
    isOfType(test, value) {
      const tests = binding('types') as Binding;
      return Object.hasOwn(tests, asText(test)) && tests[test](value) === true;
    },
    lookInside(what, value, option, add) {
      const found =
        Object(value) === value && Object.hasOwn(INSIDE, asText(what)) ? INSIDE[what](value, option) : undefined;
      // By index: the list may be of the guest's realm, whose iterator is the guest's.
      for (let index = 0; found && index < found.length; index++) add(found[index]);
      return found !== undefined;
    },
  };
}
