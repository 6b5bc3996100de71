// The options that the user gives to a plugin's factory.
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { inheritedMembers, isOrdinary, isPlain, mark, type Callable, type Loose } from '../common/plugin-protocol.js';
import { SharedGraph, type Message } from '../common/shared-graph.js';
import { COPY, type Special, type Values } from './values.js';

/** Lists such as MDX's `remarkPlugins` and Babel's `presets`. */
const PLUGIN_LIST = /(plugins|presets)$/i;

/** The file that holds a function's text. Only the inspector knows. */
function fileOf(fn: Callable): string | undefined {
  const { Session } = process.getBuiltinModule('node:inspector');
  const [session, urls, key] = [new Session(), new Map<string, string>(), Symbol.for('safe-interp.inspected')];
  let scriptId: string | undefined;
  session.connect();
  Reflect.set(globalThis, key, fn);
  try {
    // A session on this thread answers at once.
    session.on('Debugger.scriptParsed', ({ params }) => urls.set(params.scriptId, params.url));
    session.post('Debugger.enable');
    session.post('Runtime.evaluate', { expression: `globalThis[Symbol.for('${key.description}')]` }, (_error, found) =>
      session.post('Runtime.getProperties', { objectId: found.result.objectId! }, (_error, { internalProperties }) => {
        const location = internalProperties?.find(({ name }) => name === '[[FunctionLocation]]');
        scriptId = (location?.value?.value as { scriptId: string } | undefined)?.scriptId;
      }),
    );
  } finally {
    Reflect.deleteProperty(globalThis, key);
    session.disconnect();
  }
  const url = urls.get(scriptId ?? '');
  return url?.startsWith('file:') ? fileURLToPath(url) : url;
}

/** Where an installed package exports this very function. */
function exportOf(fn: Callable): { file: string; name: string | undefined } | undefined {
  try {
    const file = fileOf(fn);
    if (!file || !/[\\/]node_modules[\\/][^.]/.test(file)) return undefined;
    // The host has loaded this file already, so nothing runs.
    const exported = createRequire(file)(file) as Loose;
    const name = Object.keys(exported).find((key) => exported[key] === fn);
    return name !== undefined || (exported as unknown) === fn ? { file, name } : undefined;
  } catch {
    return undefined;
  }
}

export function optionsToGuest(options: unknown, values: Values, mayLoad: (file: string) => boolean): unknown {
  const inPluginLists = new WeakSet<object>();

  /** The function runs in the host, on objects that it shares with the plugin. */
  function lendFunction(fn: Callable, holder: unknown): unknown {
    const call = (message: Message, serveGuest: Callable): unknown => {
      const graph: SharedGraph = new SharedGraph({
        step: -1,
        send: (value) => values.toGuest(value),
        receive: (value) => values.toHost(value),
        request: (request) => values.callBack(serveGuest, [], [request, serve]) as Message,
      });
      const serve = values.lend((request: Message) => graph.serve(request));
      return [graph.pack(fn.apply(holder, graph.unpack(message) as unknown[])), serve];
    };
    return mark('option', values.lend(call));
  }

  const special: Special = (value, key, holder, next) => {
    const isInList = PLUGIN_LIST.test(key) || (Array.isArray(holder) && inPluginLists.has(holder));
    if (Array.isArray(value) && isInList) inPluginLists.add(value);
    if (typeof value === 'function') {
      // A plugin's own plugin works on its insides, so it is loaded beside it.
      const found = isInList ? exportOf(value as Callable) : undefined;
      if (found && mayLoad(found.file)) return mark('export', values.toGuest(found.file), found.name);
      return lendFunction(value as Callable, holder);
    }
    if (!isOrdinary(value) || isPlain(value) || !(isPlain(holder) || Array.isArray(holder))) return COPY;
    const methods = inheritedMembers(value).methods.map((name) => [name, lendFunction(value[name] as Callable, value)]);
    // As its holder is no plain object now, the instance itself is copied.
    return Object.assign(next(value) as Loose, Object.fromEntries(methods));
  };
  return (values.toGuest([options], special) as unknown[])[0];
}
