// Runs a bundler's native code on a plugin's text, in a trusted interpreter, so that a crash or a hang ends only that.
import type { Callable, Loose } from '../../src/common/plugin-protocol.js';

type Binding = Record<string, Callable & (new (...args: unknown[]) => Record<string, Callable>)>;

/** A fraction of any stack on which a bundler works, so that what passes here has room to spare there. */
const SMALL_STACK_MB = 0.5;

const PARSE_ON_THREAD = `
  const { parentPort } = require('node:worker_threads');
  parentPort.on('message', ({ file, bundler, code }) => {
    const { parse, parseSync } = require(file);
    if (bundler === 'Rollup') parse(code, true, true);
    // A syntax error would hide what lies behind it, so each language is tried.
    else ['jsx', 'tsx', 'ts'].some((lang) => parseSync('', code, { lang }).errors.length === 0);
    parentPort.postMessage(null);
  });`;

export function start(): object {
  const load = process.getBuiltinModule('node:module').createRequire(process.execPath) as (file: string) => Binding;
  const { Worker } = process.getBuiltinModule('node:worker_threads');
  const waiting: (() => void)[] = [];
  const thread = new Worker(PARSE_ON_THREAD, { eval: true, resourceLimits: { stackSizeMb: SMALL_STACK_MB } });
  thread.on('message', () => waiting.shift()!()).on('exit', () => process.exit(1));
  thread.unref();

  function run(file: string, name: string, args: unknown[]): unknown {
    const binding = load(file);
    const cacheOf = (given: unknown): unknown => given && new binding.TsconfigCache(false, (given as Loose).path);
    if (name.startsWith('enhancedTransform')) return binding[name](args[0], args[1], args[2], cacheOf(args[3]), false);
    if (name === 'resolveTsconfig') return binding[name](args[0], cacheOf(args[1]), false);
    if (name !== 'refreshWrapper') return binding[name](...args);
    const plugin = { __name: 'builtin:vite-react-refresh-wrapper', options: args[0] };
    return new binding.BindingCallableBuiltinPlugin(plugin).transform(...args.slice(1));
  }

  return {
    async run(file: string, name: string, args: unknown[]): Promise<unknown> {
      const result = (await run(file, name, args)) as Loose;
      if (!/^parse/.test(name) || !('program' in result)) return result;
      // These are getters of a native class.
      const { program, module, comments, errors } = result;
      return { program, module, comments, errors };
    },
    tryParsing(request: object): Promise<void> {
      thread.ref();
      thread.postMessage(request);
      return new Promise<void>((resolve) => waiting.push(resolve)).then(() => {
        if (waiting.length === 0) thread.unref();
      });
    },
  };
}
