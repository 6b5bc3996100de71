// What a plugin gets of Vite's server: no more than it could reach by its own hooks and its own policy.
import { join } from 'node:path';
import type { Callable, Loose } from '../../../common/plugin-protocol.js';
import { OutOfBounds } from '../../gate/gate.js';
import type { Adapter } from '../adapter.js';
import { mapToGuest } from '../context.js';
import type { Kind, LiveObjects, Target } from './live.js';
import { toMiddleware } from './middleware.js';

const MAX_LISTENERS = 1000;

const named = <T>(names: string, make: (name: string) => T): Record<string, T> =>
  Object.fromEntries(names.split(/\s+/).map((name) => [name, make(name)]));

export function serverKinds(adapter: Adapter, live: LiveObjects): Record<'server' | 'environment' | 'module', Kind> {
  const { sandbox, values, gate } = adapter;
  const copied = (name: string) => (target: Target) => values.toGuest(target[name]);
  const part = (kind: () => Kind) => (name: string) => (target: Target) =>
    target[name] && live.markOf(target[name], kind());
  const modulesOf = (found: Target): unknown => {
    if (found instanceof Promise) return found.then(modulesOf);
    if (found instanceof Map) return new Map([...found].map(([key, each]) => [values.toGuest(key), modulesOf(each)]));
    return found instanceof Set ? new Set([...found].map(modulesOf)) : found && live.markOf(found, module);
  };
  /** A URL or an id that the plugin has the server resolve. */
  const url = (given: unknown): string => {
    const id = gate.admitId(given, 'the URL');
    gate.authorship.noteRequest(id, undefined);
    gate.authorship.noteRequest(id, join(gate.base, 'index.html'));
    return id;
  };

  let listenerCount = 0;
  const listeners = new WeakMap<Callable, Callable>();
  function counted<T>(added: T): T {
    if (++listenerCount > MAX_LISTENERS)
      throw new OutOfBounds(`it adds over ${MAX_LISTENERS} listeners and middlewares`);
    return added;
  }
  /** `argsOf` gives what the plugin hears of an event, or nothing if it is not to hear it. */
  function events(kind: () => Kind, argsOf: (event: string, args: Target[]) => unknown[] | undefined): Kind['methods'] {
    const add = (name: string) => (target: Target, event: unknown, fn: Callable) => {
      const guest = sandbox.guest;
      const listener: Callable = (...args) => {
        const sent = sandbox.guest && sandbox.guest === guest && argsOf(String(event), args);
        if (sent) sandbox.call(fn, sent).catch((error: unknown) => sandbox.guest && sandbox.report(error));
      };
      listeners.set(fn, counted(listener));
      target[name](String(event), listener);
      return live.markOf(target, kind());
    };
    const remove = (name: string) => (target: Target, event: unknown, fn: Callable) => {
      if (listeners.has(fn)) target[name](String(event), listeners.get(fn));
      if (listeners.delete(fn)) listenerCount--;
      return live.markOf(target, kind());
    };
    return { ...named('on once addListener prependListener', add), ...named('off removeListener', remove) };
  }

  const module: Kind = {
    name: 'module',
    properties: {
      ...named(
        `url id file type environment meta isSelfAccepting acceptedHmrExports importedBindings lastHMRTimestamp
        lastInvalidationTimestamp`,
        copied,
      ),
      ...named(
        'importers importedModules acceptedHmrDeps clientImportedModules ssrImportedModules',
        (name) => (target) => modulesOf(target[name]),
      ),
      transformResult: ({ transformResult }) => resultToGuest(transformResult),
    },
  };
  const resultToGuest = (result: Target): unknown =>
    result && { code: values.toGuest(result.code), map: mapToGuest(result.map, adapter), etag: result.etag };

  const moduleGraph: Kind = {
    name: 'moduleGraph',
    properties: named('urlToModuleMap idToModuleMap fileToModulesMap', (name) => (graph) => modulesOf(graph[name])),
    methods: {
      ...named(
        'getModuleById getModulesByFile',
        (name) => (graph, id) => modulesOf(graph[name](values.toHost(String(id)))),
      ),
      ...named('getModuleByUrl ensureEntryFromUrl', (name) => (graph, id) => modulesOf(graph[name](url(id)))),
      createFileOnlyEntry: (graph, file) => modulesOf(graph.createFileOnlyEntry(gate.admitId(file, 'the file'))),
      ...named('onFileChange onFileDelete', (name) => (graph, file) => void graph[name](values.toHost(String(file)))),
      invalidateModule: (graph, node, _seen, timestamp, isHmr) =>
        void graph.invalidateModule(live.targetOf(node, module), new Set(), Number(timestamp ?? Date.now()), !!isHmr),
      invalidateAll: (graph) => void graph.invalidateAll(),
    },
  };

  const send = (channel: Target, ...args: unknown[]): void => {
    // The server turns it into JSON, where shared parts are repeated.
    let parts = 0;
    const text = JSON.stringify(values.toHost(args), (_key, value: unknown) => {
      if (++parts > 1e6) throw new OutOfBounds('it sends a message of over a million parts');
      return value;
    });
    channel.send(...(JSON.parse(text) as unknown[]));
  };
  const client: Kind = { name: 'client', methods: { send } };
  const channel: Kind = {
    name: 'ws',
    methods: {
      send,
      ...events(
        () => channel,
        (event, [data, from]) =>
          /^(connection|error|headers|listening|message)$/.test(event)
            ? []
            : [values.toGuest(data), from && live.markOf(from, client)],
      ),
    },
  };

  const eachFile = (given: unknown): string[] =>
    [given]
      .flat()
      .slice(0, 10_000)
      .map((file) => gate.admitPlace(file, 'the watched file'));
  const watcher: Kind = {
    name: 'watcher',
    methods: {
      ...events(
        () => watcher,
        (event, args) => {
          const sent = args.slice(0, event === 'all' ? 2 : 1);
          if (event === 'ready') return [];
          return typeof sent.at(-1) === 'string' && event !== 'raw' && !gate.isClosed(sent.at(-1))
            ? values.toGuest(sent)
            : undefined;
        },
      ),
      ...named(
        'add unwatch',
        (name) => (target, files) => (target[name](eachFile(files)), live.markOf(target, watcher)),
      ),
      emit(target, event, file) {
        if (!/^(add|change|unlink)$/.test(event))
          throw sandbox.unsupported('a sandboxed plugin cannot emit that event');
        return target.emit(event, gate.admitPlace(file, 'the changed file')) as boolean;
      },
    },
  };

  const httpServer: Kind = {
    name: 'httpServer',
    properties: named('listening', copied),
    methods: {
      address: (target) => target.address() as unknown,
      ...events(
        () => httpServer,
        (event) => {
          if (/^(listening|close)$/.test(event)) return [];
          sandbox.unsupported(`a sandboxed plugin cannot hear the server's ${event.slice(0, 100)} event`);
          return undefined;
        },
      ),
    },
  };

  const middlewares: Kind = {
    name: 'middlewares',
    methods: {
      use(target, ...args) {
        const handler = counted(toMiddleware(args.at(-1) as Callable, adapter, url));
        target.use(args.length > 1 ? String(args[0]) : '/', handler);
        return live.markOf(target, middlewares);
      },
    },
  };

  const requests: Kind['methods'] = {
    transformRequest: async (target, id) => resultToGuest(await target.transformRequest(url(id))),
    warmupRequest: async (target, id) => void (await target.warmupRequest(url(id))),
    reloadModule: async (target, node) => void (await target.reloadModule(live.targetOf(node, module))),
    waitForRequestsIdle: async (target, id) => void (await target.waitForRequestsIdle(values.toHost(id))),
  };
  const shared = {
    ...named(
      'moduleGraph',
      part(() => moduleGraph),
    ),
    ...named(
      'ws hot',
      part(() => channel),
    ),
  };

  const environment: Kind = {
    name: 'environment',
    properties: { ...shared, ...named('mode', copied) },
    methods: { ...requests, addSafeModule: (target, id) => void target.addSafeModule(gate.admitId(id, 'the module')) },
  };

  const server: Kind = {
    name: 'server',
    properties: {
      ...shared,
      ...named(
        'watcher',
        part(() => watcher),
      ),
      ...named(
        'httpServer',
        part(() => httpServer),
      ),
      ...named(
        'middlewares',
        part(() => middlewares),
      ),
      ...named('resolvedUrls', copied),
      config: ({ config }) => adapter.vite.config(config),
      environments: ({ environments }) =>
        Object.fromEntries(
          Object.entries(environments as Loose).map(([name, each]) => [name, adapter.vite.environment(each!)]),
        ),
    },
    methods: {
      ...requests,
      restart: async (target) => void (await target.restart()),
      printUrls: (target) => void target.printUrls(),
      async transformIndexHtml(target, page, html) {
        const id = url(page);
        for (const each of [id, join(gate.base, id)]) gate.authorship.noteCode(each);
        return values.toGuest((await target.transformIndexHtml(id, values.toHost(String(html)))) as string);
      },
    },
  };
  return { server, environment, module };
}
