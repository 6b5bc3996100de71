// Every hook that a sandboxed plugin may have: what it is given, and what is done with its answer.
import { dirname } from 'node:path';
import { isRecord } from '../../common/is-record.js';
import { mark, put, type HookAnswer, type Loose } from '../../common/plugin-protocol.js';
import { logToGuest } from '../logs.js';
import { applyChanges, type Scope } from '../settings/changes.js';
import { COPY } from '../values.js';
import type { Adapter } from './adapter.js';
import { applyBundleChanges, applyChunkChanges, bundleToGuest, chunkToGuest } from './bundle.js';
import { admitCode, admitSnippet, admitTree } from './code.js';
import { infoToGuest, type Context } from './context.js';
import { INPUT, OUTPUT } from './settings.js';

export interface Exchange extends Pick<HookAnswer, 'result' | 'changes'> {
  context: Context;
  adapter: Adapter;
  /** The bundler's arguments. */
  args: never[];
}

export type Convert = (value: never, adapter: Adapter) => unknown;

export interface Hook {
  takes: Convert[];
  /** The bundler does not wait for it, so the host does. */
  isSync?: boolean;
  /** Checks and converts the plugin's answer for the bundler. If this is absent, the result is dropped. */
  gives?(exchange: Exchange): unknown;
}

export const plain: Convert = (value, { values }) => values.toGuest(value);
export const settings: Convert = (value, { snapshots }) => snapshots.of(value);
export const lazy = (fetch: () => unknown, { values }: Adapter): Loose => mark('lazy', values.lend(fetch));
export const translated = ({ result, adapter }: Exchange): unknown => adapter.values.toHost(result);
const error: Convert = (value, { values }) => value && values.errorToGuest(value);
const asIs: Convert = (value) => value;
const withoutAst: Convert = (value, { values }) => values.toGuest(value, (_each, key) => (key === 'ast' ? null : COPY));

/** Rolldown's has getters that parse the module, or make a native object. */
const hookOptions: Convert = (options: Loose | undefined, adapter) => {
  if (!options) return options;
  const sent: Loose = {};
  for (const key of Object.getOwnPropertyNames(options)) {
    const { get, value } = Object.getOwnPropertyDescriptor(options, key)!;
    put(sent, key, get ? mark('withheld', `the hook's option ${key}`) : adapter.values.toGuest(value));
  }
  return sent;
};

/** Rolldown's normalised options are the getters of a class. */
export const normalised: Convert = (options: Loose, adapter) => {
  const copy: Loose = {};
  for (let holder = options; holder && holder !== Object.prototype; holder = Object.getPrototypeOf(holder) as Loose)
    for (const key of Object.getOwnPropertyNames(holder))
      if (!/^(constructor|inner|_.*|normalized.*|input[A-Z].*s|outputOptions)$/.test(key)) copy[key] ??= options[key];
  return adapter.snapshots.of(copy);
};

async function resolution({ result, adapter, args }: Exchange): Promise<unknown> {
  if (!result) return result;
  const { gate, imports, values } = adapter;
  const resolved = isRecord(result) ? result : { id: result };
  if (!resolved.external) {
    await imports.closedFile(gate.idToHost(resolved.id, 'the resolved id'));
    const id = gate.admitId(resolved.id, 'the resolved id');
    if (!args[1]) gate.noteEntry(args[0], id);
  }
  // Vite lists what the answer for a glob matches, be it external or not.
  if (/^[^?]*\*/.test(String(resolved.id))) gate.admitGlob(values.toHost(String(resolved.id)));
  if (resolved.packageJsonPath != null) gate.admitId(resolved.packageJsonPath, 'packageJsonPath');
  return values.toHost(result);
}

/** Converts a result with code in it. The bundler gets it only when it is known to survive parsing it. */
async function code({ result, adapter, context }: Exchange, given?: string, id?: string): Promise<unknown> {
  const converted = adapter.values.toHost(isRecord(result) ? { ...result, ast: undefined } : result);
  const text = isRecord(converted) ? converted.code : converted;
  if (text != null && typeof text !== 'string') throw new TypeError('code must be a string');
  const isNew = text != null && text !== given;
  // With another `moduleType`, the same text is read in another way.
  if (id !== undefined && converted != null && (isNew || (converted as Loose).moduleType))
    adapter.gate.authorship.noteCode(id, given);
  if (isNew) await admitCode(text, id, context, adapter);
  // With a real path in a token's place, the tree's positions no longer fit the text.
  if (isRecord(result) && isRecord(result.ast) && text === result.code)
    (converted as Loose).ast = admitTree(result.ast);
  return converted;
}

/** For a hook that gives an expression, or the two texts around one. */
function snippet(exchange: Exchange): unknown {
  const converted = translated(exchange);
  for (const text of isRecord(converted) ? [converted.left, converted.right] : [converted])
    if (text != null) admitSnippet(`(${String(text)})`);
  return converted;
}

const addon: Hook = { takes: [chunkToGuest], gives: (exchange) => code(exchange) };

const changedBundle: Hook = {
  takes: [normalised, bundleToGuest, asIs],
  gives: ({ args, changes, adapter }) => applyBundleChanges(args[1], changes, adapter),
};

function outputScope({ dir, file }: { dir?: string; file?: string }, { scope }: Adapter): Scope {
  return { ...scope, outputFolder: dir ?? (file ? dirname(file) : scope.outputFolder) };
}

function changedOptions(rules: typeof INPUT): Hook['gives'] {
  return ({ args, changes, adapter }) => {
    const options: Loose = args[0];
    return changes?.length ? applyChanges({ ...options }, changes, rules, outputScope(options, adapter)) : undefined;
  };
}

export const ROLLUP_HOOKS: Record<string, Hook> = {
  options: { takes: [settings], gives: changedOptions(INPUT) },
  buildStart: {
    takes: [normalised],
    gives: ({ args, changes, adapter }) => void applyChanges(args[0], changes, INPUT, adapter.scope),
  },
  resolveId: { takes: [plain, plain, hookOptions], gives: resolution },
  resolveDynamicImport: {
    takes: [plain, plain, hookOptions],
    // When the specifier is an expression, Rollup inserts a string result as code.
    gives: (exchange) =>
      typeof exchange.args[0] !== 'string' && typeof exchange.result === 'string'
        ? snippet(exchange)
        : resolution(exchange),
  },
  load: { takes: [plain, hookOptions], gives: (exchange) => code(exchange, undefined, exchange.args[0]) },
  transform: {
    takes: [plain, plain, hookOptions],
    gives: (exchange) => code(exchange, exchange.args[0], exchange.args[1]),
  },
  shouldTransformCachedModule: { takes: [withoutAst], gives: ({ result }) => result && true },
  moduleParsed: { takes: [infoToGuest] },
  buildEnd: { takes: [error] },
  watchChange: { takes: [plain, plain] },
  closeWatcher: { takes: [] },
  onLog: {
    isSync: true,
    takes: [asIs, (log: object, { sandbox }) => logToGuest(log, sandbox)],
    gives: ({ result }) => (result === false ? false : undefined),
  },

  outputOptions: { isSync: true, takes: [settings], gives: changedOptions(OUTPUT) },
  renderStart: {
    takes: [normalised, normalised],
    gives: ({ args, changes, adapter }) => void applyChanges(args[0], changes, OUTPUT, outputScope(args[0], adapter)),
  },
  banner: addon,
  footer: addon,
  intro: addon,
  outro: addon,
  renderDynamicImport: {
    isSync: true,
    takes: [
      ({ getTargetChunkImports, ...options }: Loose, { values }) => ({
        ...values.toGuest(options),
        getTargetChunkImports: values.lend(() => values.toGuest((getTargetChunkImports as () => unknown)())),
      }),
    ],
    gives: snippet,
  },
  resolveFileUrl: { isSync: true, takes: [plain], gives: snippet },
  resolveImportMeta: { isSync: true, takes: [plain, plain], gives: snippet },
  augmentChunkHash: { isSync: true, takes: [chunkToGuest], gives: translated },
  renderChunk: {
    takes: [
      plain,
      chunkToGuest,
      normalised,
      (meta: Loose | undefined, adapter) => ({
        chunks: lazy(() => bundleToGuest(meta?.chunks ?? {}, adapter), adapter),
      }),
    ],
    gives(exchange) {
      applyChunkChanges(exchange.args[1], exchange.changes, exchange.adapter);
      return code(exchange, exchange.args[0]);
    },
  },
  generateBundle: changedBundle,
  writeBundle: changedBundle,
  renderError: { takes: [error] },
  closeBundle: { takes: [error] },
};
