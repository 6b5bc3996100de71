// Static packages and the runtime's own parts. Each is fetched and compiled at first use.
import { apply, hasOwn, SafeMap, stringSlice } from '../../src/wire/intrinsics.js';
import type { StaticPackage } from '../../src/wire/requests.js';
import * as api from './api.js';
import { codedError } from './errors.js';
import { ask } from './requests.js';
import { fullNode, outer } from './outer.js';

interface Loaded {
  exports: unknown;
}

const parts = new SafeMap<string, Loaded>();
const finished = new SafeMap<string, true>();
const packages = new SafeMap<string, unknown>();
/** The exports of the host's own static packages, which run once. */
const supplied = new SafeMap<string, unknown>();
const evaluating = new SafeMap<string, true>();

function exported({ exports }: Loaded): unknown {
  return hasOwn(exports as object, '__esModule') ? ((exports as { default?: unknown }).default ?? exports) : exports;
}

function requireInPart(id: string): unknown {
  if (id === 'runtime') return api;
  if (stringSlice(id, 0, 8) === 'globals/') return loadPart(id);
  return nodePart(stringSlice(id, 0, 5) === 'node:' ? stringSlice(id, 5) : id);
}

function loadPart(name: string): unknown {
  let module = parts.get(name);
  if (!module) {
    const body = outer.compileCommonJs(ask<string>('part', name), `safe-interp:${name}`, false);
    parts.set(name, (module = { exports: {} }));
    try {
      apply(body, undefined, [module.exports, requireInPart, module]);
    } catch (error) {
      parts.delete(name);
      throw error;
    }
    finished.set(name, true);
  }
  return exported(module);
}

/** After an interruption: a part that was half run is run anew. */
export function recoverParts(): void {
  evaluating.clear();
  parts.forEach((_module, name) => finished.has(name) || parts.delete(name));
}

/** One of worker/statics/globals. */
export function part<Exports>(name: string): Exports {
  return loadPart(`globals/${name}`) as Exports;
}

/** A polyfill looks for the very globals that it is about to supply, and must find none. */
export function partUnlessLoading(name: string): Record<string, unknown> | undefined {
  return parts.has(`globals/${name}`) && !finished.has(`globals/${name}`) ? undefined : part(name);
}

/** One of worker/statics/node, for the runtime's own use: the `statics` option does not apply. */
export function nodePart<Exports>(name: string): Exports {
  return (fullNode ? fullNode.requireModule(`node:${name}`) : loadPart(`node/${name}`)) as Exports;
}

export function bufferClass(): typeof Buffer {
  return nodePart<typeof import('node:buffer')>('buffer').Buffer;
}

export function loadedBufferClass(): typeof Buffer | undefined {
  return fullNode || finished.has('node/buffer') ? bufferClass() : undefined;
}

/** A static package, for the guest. `evaluate` runs the source of one that the host supplied. */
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
  const { complete } = part<typeof import('../statics/globals/unsupported.js')>('unsupported');
  if ('unsupported' in found) return complete(name, undefined);
  const exports = nodePart<Record<string, object>>(found.part);
  return complete(name, found.property ? exports[found.property] : exports);
}

/** The guest asks again for each, as the host may have turned static packages off. */
export function forgetStaticGrants(): void {
  packages.clear();
}
