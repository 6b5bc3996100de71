// Plugins import their bundler for its helpers, and a bundler loads native code as it starts. These stand in for that
// code: what turns text into text is done by the adapter's compiler, and any other call fails.
import type { Callable, Loose } from '../../src/common/plugin-protocol.js';
import type { Values } from './values.js';

function withStubs(bundler: string, known: Loose, values: Values): Loose {
  const stub = (name: string): unknown =>
    function () {
      // There is nothing to set up.
      if (!/^(init|start|shutdown)[A-Z]/.test(name)) values.ask('native', bundler, name);
    };
  const isMarker = (name: string | symbol): boolean => typeof name === 'symbol' || /^(__|then$)/.test(name);
  return new Proxy(known, {
    get: (_known, name: string) => (isMarker(name) ? known[name] : (known[name] ??= stub(name))),
  });
}

export function nativesOf(values: Values): (bundler: string) => Loose {
  const forward = (bundler: string, names: string): Record<string, Callable> =>
    Object.fromEntries(
      names.split(' ').map((name) => [name, (...args: unknown[]) => values.call('native', bundler, name, args)]),
    );

  class TsconfigCache {
    constructor(_usesPnp: boolean, path: string | undefined) {
      Object.assign(this, { path });
    }
    clear(): void {}
    size(): number {
      return 0;
    }
  }
  /** One of Rolldown's own plugins, made for a single call of its `transform`. */
  function BindingCallableBuiltinPlugin({ __name, options }: Loose, ...rest: unknown[]): object {
    // The options are a proxy that lists no keys.
    const names = ['cwd', 'include', 'exclude', 'jsxImportSource', 'reactRefreshHost'];
    const given = Object.fromEntries(names.map((name) => [name, (options as Loose | undefined)?.[name]]));
    if (__name !== 'builtin:vite-react-refresh-wrapper') values.ask('native', 'Rolldown', __name, rest);
    const transform: Callable = (...args) => values.call('native', 'Rolldown', 'refreshWrapper', [given, ...args]);
    return Object.defineProperty({ transform }, 'getOrder', { value: () => undefined });
  }

  const known: Record<string, () => Loose> = {
    Rollup: () => forward('Rollup', 'parse parseAsync xxhashBase64Url xxhashBase36 xxhashBase16'),
    Rolldown: () => ({
      ...forward('Rolldown', 'parse parseSync minify minifySync enhancedTransform enhancedTransformSync'),
      ...forward('Rolldown', 'isolatedDeclaration isolatedDeclarationSync collapseSourcemaps resolveTsconfig'),
      TsconfigCache,
      BindingCallableBuiltinPlugin,
    }),
    esbuild: () => ({
      ...forward('esbuild', 'transform transformSync formatMessages formatMessagesSync'),
      ...forward('esbuild', 'analyzeMetafile analyzeMetafileSync'),
      version: values.ask('native', 'esbuild', 'version'),
      initialize: async () => {},
      stop: async () => {},
    }),
  };
  return (bundler) => withStubs(bundler, known[bundler](), values);
}
