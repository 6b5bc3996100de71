// Each starts one engine with the tasks in it, and gives `call(name, args)` and `close()`.
import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { getQuickJS } from 'quickjs-emscripten';
import Tinypool from 'tinypool';
import workerpool from 'workerpool';
import { Supervisor } from '../../dist/index.js';
import tasks from './tasks.cjs';

export const ivm = await import('isolated-vm').then(
  (module) => module.default,
  () => undefined,
);
const CHILD = fileURLToPath(new URL('peer-child.cjs', import.meta.url));
const SOURCE = `${Object.entries(tasks)
  .map(([name, task]) => `var ${name} = ${task};`)
  .join('\n')}
  var callHost = (times) => { let sum = 0; while (times-- > 0) sum = hostAdd(sum, 1); return sum };`;

async function safeInterp(options) {
  const supervisor = new Supervisor();
  const interp = await supervisor.create({ aliases: { hostAdd: tasks.add }, ...options });
  await interp.eval(SOURCE);
  return {
    call: (name, args) => interp.call(name, args),
    callSync: (name, args) => interp.callSync(name, args),
    close: () => supervisor.close(),
  };
}

function forked(serialization) {
  const child = fork(CHILD, ['fork'], { env: {}, execArgv: [], serialization });
  const waiting = new Map();
  let lastId = 0;
  child.on('message', ({ id, value, ask }) => {
    if (ask) return child.send({ reply: tasks.add(...ask) });
    waiting.get(id)(value);
    waiting.delete(id);
  });
  const call = (name, args) =>
    new Promise((resolve) => (waiting.set(++lastId, resolve), child.send({ id: lastId, name, args })));
  return { call, close: () => child.kill() };
}

export const peers = {
  'safe-interp': safeInterp,
  'fork + JSON': () => forked('json'),
  'fork, advanced': () => forked('advanced'),
  tinypool() {
    const pool = new Tinypool({
      filename: CHILD,
      runtime: 'child_process',
      minThreads: 1,
      maxThreads: 1,
      env: {},
      execArgv: [],
    });
    return { call: (name, args) => pool.run({ name, args }), close: () => pool.destroy() };
  },
  workerpool() {
    const pool = workerpool.pool(CHILD, {
      workerType: 'process',
      maxWorkers: 1,
      forkArgs: ['workerpool'],
      forkOpts: { env: {}, execArgv: [] },
    });
    return { call: (name, args) => pool.exec(name, args), close: () => pool.terminate() };
  },
  async quickjs() {
    const context = (await getQuickJS()).newContext();
    const hostAdd = context.newFunction('hostAdd', (a, b) =>
      context.newNumber(context.getNumber(a) + context.getNumber(b)),
    );
    context.setProp(context.global, 'hostAdd', hostAdd);
    const run = (code) => context.unwrapResult(context.evalCode(code)).consume(context.dump);
    run(SOURCE);
    return {
      call: async (name, args) => run(`${name}(...${JSON.stringify(args)})`),
      close: () => (hostAdd.dispose(), context.dispose()),
    };
  },
  async 'isolated-vm'() {
    if (!ivm) return undefined;
    const isolate = new ivm.Isolate({ memoryLimit: 512 });
    const context = await isolate.createContext();
    await context.global.set('hostAdd', tasks.add);
    const dispatch = await context.eval(`${SOURCE}; (name, args) => globalThis[name](...args)`, { reference: true });
    const copies = { arguments: { copy: true }, result: { copy: true } };
    return { call: (name, args) => dispatch.apply(undefined, [name, args], copies), close: () => isolate.dispose() };
  },
};
