// The floor for a sandboxed Rollup plugin: it runs in a plain child process that reads its own files, with nothing
// checked or converted, and with the messages of one turn in one write. It has only what the benchmark's builds use.
const { fork } = require('node:child_process');

const HOOKS = ['buildStart', 'resolveId', 'load', 'transform'];

/** Gives a function that asks the other side, whose `serve` answers. */
function connect(peer, serve) {
  const waiting = new Map();
  let [outbox, last] = [[], 0];
  const post = (item) => outbox.push(item) === 1 && setImmediate(() => (peer.send(outbox), (outbox = [])));
  peer.on('message', (items) => {
    for (const { id, args, value } of items) {
      if (args) Promise.resolve(serve(id, ...args)).then((result) => post({ id, value: result }));
      else {
        waiting.get(id)(value);
        waiting.delete(id);
      }
    }
  });
  return (number, ...args) =>
    new Promise((resolve) => (waiting.set(number ?? --last, resolve), post({ id: number ?? last, args })));
}

module.exports = async (name) => {
  const [child, contexts] = [fork(__filename, [name], { execArgv: [] }), []];
  const ask = connect(child, async (_id, context, method, args) => {
    const result = await contexts[context][method](...args.map((each) => each ?? undefined));
    return method === 'load' ? { id: result.id, meta: result.meta } : result;
  });
  const plugins = (await ask(null, 'describe')).map((hooks, index) => {
    const plugin = { name: `${name} ${index}`, closeBundle: () => void child.kill() };
    for (const [hook, order] of hooks) {
      function handler(...args) {
        const isEntry = hook === 'transform' && this.getModuleInfo(args[1]).isEntry;
        return ask(contexts.push(this) - 1, hook, index, hook === 'buildStart' ? [{ plugins: [] }] : args, isEntry);
      }
      plugin[hook] = { order, handler };
    }
    return plugin;
  });
  return plugins;
};

if (require.main === module) {
  const { parseAst } = require('../../node_modules/rollup/dist/parseAst.js');
  const plugin = require(process.argv[2])();
  const plugins = [...(plugin.options?.({ plugins: [] })?.plugins ?? []), plugin];
  const ask = connect(process, (id, hook, index, args, isEntry) => {
    if (hook === 'describe')
      return plugins.map((each) => HOOKS.filter((name) => each[name]).map((name) => [name, each[name].order]));
    const context = {
      meta: { rollupVersion: '4.0.0' },
      parse: parseAst,
      getModuleInfo: () => ({ isEntry, meta: {} }),
      resolve: (...given) => ask(null, id, 'resolve', given),
      load: (...given) => ask(null, id, 'load', given),
    };
    const given = plugins[index][hook];
    return (given.handler ?? given).apply(
      context,
      args.map((each) => each ?? undefined),
    );
  });
}
