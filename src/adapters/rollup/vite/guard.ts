// Puts Vite's own plugins behind the gate while they work on a module that a sandboxed plugin has had a say in.
import { basename, dirname } from 'node:path';
import { segmentsWithin } from '../../../common/path-segments.js';
import type { Callable, Loose } from '../../../common/plugin-protocol.js';
import { textOf } from '../../gate/authorship.js';
import { OutOfBounds } from '../../gate/gate.js';
import { currentCheck, offBehalf, onBehalf, type ReadCheck } from '../../gate/reads.js';
import { admitStylesheet, LOADS_CODE, runsCode, STYLESHEET } from '../../gate/stylesheets.js';
import type { Adapter } from '../adapter.js';
import type { Target } from './live.js';

/** Vite and the PostCSS plugins load their own code as they go. */
const INSTALLED_CODE = /[\\/]node_modules[\\/](?:[^.\\/][^\\/]*[\\/])*[^.\\/][^\\/]*\.(?:[cm]?js|json|node|wasm)$/;

/** The work on one module. A refusal is kept, as Vite swallows some errors. */
interface Work {
  id: string | undefined;
  refusal?: Error;
}

export class ViteGuard {
  readonly #adapter: Adapter;
  readonly #works = new WeakMap<ReadCheck, Work>();
  readonly #guarded = new WeakSet<object>();

  constructor(adapter: Adapter) {
    this.#adapter = adapter;
  }

  #current(): Work | undefined {
    return this.#works.get(currentCheck(this)!);
  }

  #isOnBehalf(work = this.#current()): boolean {
    const id = work?.id;
    return id !== undefined && offBehalf(() => this.#adapter.gate.authorship.influences(id));
  }

  #refuse(work: Work, error: unknown): never {
    throw (work.refusal ??= this.#adapter.sandbox.failure(error));
  }

  #checkRead(work: Work, file: string, isText: boolean): void {
    const { gate } = this.#adapter;
    if (INSTALLED_CODE.test(file) || !this.#isOnBehalf(work)) return;
    // Tools look upward for the package that they are in.
    if (isText && basename(file) === 'package.json' && segmentsWithin(dirname(file), gate.base)) return;
    try {
      gate.admitPath(file, 'the file that its code names,');
      if (STYLESHEET.test(file)) admitStylesheet(textOf(file));
    } catch (error) {
      this.#refuse(work, error);
    }
  }

  #run(work: Work, task: () => unknown): unknown {
    const check: ReadCheck = (file, isText) => this.#checkRead(work, file, isText);
    const finish = <T>(result: T): T => (work.refusal ? this.#refuse(work, undefined) : result);
    this.#works.set(check, work);
    const result = onBehalf(this, check, task);
    return result instanceof Promise
      ? result.then(finish, (error) => Promise.reject(work.refusal ?? error))
      : finish(result);
  }

  /** Sass and Lightning CSS may read in another process or thread. But Vite then names what they read, to watch it. */
  #watching(context: object, work: Work): object {
    return new Proxy(context, {
      get: (target, key) => {
        const member = Reflect.get(target, key) as unknown;
        if (typeof member !== 'function') return member;
        return (...args: unknown[]): unknown => {
          if (key === 'addWatchFile') offBehalf(() => this.#checkRead(work, String(args[0]), false));
          return member.apply(target, args);
        };
      },
    });
  }

  #guardHook(plugin: Loose, hook: 'load' | 'transform'): void {
    const holder = (typeof plugin[hook] === 'function' ? plugin : plugin[hook]) as Loose | undefined;
    const key = holder === plugin ? hook : 'handler';
    const handler = holder?.[key] as Callable | undefined;
    if (!handler || this.#guarded.has(handler)) return;
    // The first gets a stylesheet as it was written, and the second what the preprocessors have made of it.
    const isCss = /^vite:css(-post)?$/.test(plugin.name as string) && hook === 'transform';
    const run = (context: object, args: string[]): unknown => {
      const work: Work = { id: args[hook === 'load' ? 0 : 1] };
      // A page becomes the plugin's only while Vite works on it.
      const isPage = plugin.name === 'vite:build-html';
      if (!isPage && !this.#isOnBehalf(work)) return offBehalf(() => handler.apply(context, args));
      return this.#run(work, () => {
        try {
          if (isCss && STYLESHEET.test(work.id!)) admitStylesheet(args[0]);
        } catch (error) {
          this.#refuse(work, error);
        }
        return handler.apply(isCss ? this.#watching(context, work) : context, args);
      });
    };
    const guarded = function (this: object, ...args: string[]): unknown {
      return run(this, args);
    };
    this.#guarded.add((holder![key] = guarded));
  }

  /** Vite reads these options anew for each stylesheet, so they can depend on whose it is. */
  #guardPreprocessors(css: Loose): void {
    const given = { ...(css.preprocessorOptions as Record<string, Loose>) };
    const options = Object.defineProperties({}, Object.getOwnPropertyDescriptors(css.preprocessorOptions ?? {}));
    const choose = (name: string, forPlugin: () => unknown): unknown => {
      const { get = () => given[name] } = Object.getOwnPropertyDescriptor(options, name) ?? {};
      const chosen = (): unknown => (this.#isOnBehalf() ? { ...(get() as Loose), ...(forPlugin() as Loose) } : get());
      return Object.defineProperty(options, name, { get: chosen, configurable: true });
    };
    for (const name of ['styl', 'stylus']) choose(name, () => this.#refuse(this.#current()!, runsCode('Stylus')));
    // With a plugin of its own, Less stays in this thread, where its reads are checked.
    choose('less', () => ({
      disablePluginRule: true,
      javascriptEnabled: false,
      plugins: [...((given.less?.plugins ?? []) as unknown[]), this.#lessPlugin(this.#current()!)],
    }));
    css.preprocessorOptions = options;
  }

  #lessPlugin(work: Work): object {
    const { sandbox } = this.#adapter;
    // Less does not catch what these would throw, so the refusal waits for the end of the work.
    const refuse = (error: Error): string => ((work.refusal ??= sandbox.failure(error)), '');
    const process = (text: string): string => (LOADS_CODE.test(text) ? refuse(runsCode('@plugin')) : text);
    const supports = (name: string, dir: string): boolean => [name, dir].some((each) => /^(https?:)?\/\//i.test(each));
    const loadFile = async (filename: string): Promise<object> => ({
      filename,
      contents: refuse(new OutOfBounds('Less may not fetch a URL for a sandboxed plugin')),
    });
    return {
      install(less: Target, manager: Target): void {
        manager.addPreProcessor({ process });
        manager.addFileManager(Object.assign(new less.AbstractFileManager(), { supports, loadFile }));
      },
    };
  }

  guardConfig(config: Target): void {
    if (!this.#guarded.has(config.css)) this.#guardPreprocessors(config.css as Loose);
    this.#guarded.add(config.css as object);
    for (const plugin of config.plugins as Loose[]) this.guardPlugin(plugin);
  }

  guardPlugin(plugin: Loose): void {
    if (!String(plugin.name).startsWith('vite:') || this.#adapter.isProxy(plugin)) return;
    for (const hook of ['load', 'transform'] as const) this.#guardHook(plugin, hook);
  }

  /** The server reads a module's source maps outside any hook. */
  guardServer(server: Target): void {
    for (const holder of Object.values(server.environments ?? { server }) as Loose[]) {
      const transformRequest = (holder.transformRequest as Callable).bind(holder);
      holder.transformRequest = (...args: unknown[]) => this.#run({ id: undefined }, () => transformRequest(...args));
    }
  }

  /** Says which module a request to the server has turned out to be for. */
  noteLoad(id: string): void {
    const work = this.#current();
    if (work) work.id ??= id;
  }
}
