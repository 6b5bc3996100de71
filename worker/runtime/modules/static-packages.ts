// Static packages: what a guest gets by name under the `statics` option. They are Node's built-ins, and sources that
// the host supplies.
import { SafeMap } from '../../../src/wire/intrinsics.js';
import type { StaticPackage } from '../../../src/wire/requests.js';
import { loadNodeModule } from '../builtin-loader.js';
import { builtins } from '../builtins.js';
import { codedError } from '../errors.js';
import { fullNode } from '../outer.js';
import { ask } from '../requests.js';

/** The exports of the packages that the supervisor has granted. */
const packages = new SafeMap<string, unknown>();
/** The exports of the host's own static packages, which run once. */
const supplied = new SafeMap<string, unknown>();
const evaluating = new SafeMap<string, true>();

/** Gives the exports of a static package. `evaluate` runs the source of one that the host supplied. */
export function staticPackage(name: string, evaluate: (source: string) => unknown): unknown {
  if (!packages.has(name)) {
    const found = ask<StaticPackage>('static', name);
    packages.set(
      name,
      openPackage(name, found, (source) => evaluateOnce(name, () => evaluate(source))),
    );
  }
  return packages.get(name);
}

function evaluateOnce(name: string, evaluate: () => unknown): unknown {
  if (supplied.has(name)) return supplied.get(name);
  if (evaluating.has(name))
    throw codedError(
      'ERR_REQUIRE_CYCLE_MODULE',
      `the static package ${name} loads itself; one that replaces a built-in cannot use it`,
    );
  evaluating.set(name, true);
  try {
    supplied.set(name, evaluate());
  } finally {
    evaluating.delete(name);
  }
  return supplied.get(name);
}

export function openPackage(name: string, found: StaticPackage, evaluate: (source: string) => unknown): unknown {
  if ('source' in found) return evaluate(found.source);
  if (fullNode) return fullNode.requireModule(name);
  if ('unsupported' in found) return builtins.addMissingExports(name, undefined);
  const exports = loadNodeModule<Record<string, object>>(found.builtin);
  return builtins.addMissingExports(name, found.property ? exports[found.property] : exports);
}

/** Each package is then asked for again, as the host may have turned the `statics` option off. */
export function forgetStaticGrants(): void {
  packages.clear();
}

/** After an interruption: a package that was cut short must not look as if it loaded itself. */
export function recoverStaticPackages(): void {
  evaluating.clear();
}
