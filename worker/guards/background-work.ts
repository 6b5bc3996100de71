// An idle child blocks on its pipe, so V8's background tasks would never report back. The functions that depend on them
// are replaced: WebAssembly compiles synchronously, and Atomics.waitAsync keeps a timer going.
import { apply, define, promiseThen } from '../../src/wire/intrinsics.js';

/** `keepAwake` has the child woken now and then, until the function that it gives is called. */
export function replaceBackgroundWork(keepAwake: (refed: boolean) => () => void): void {
  const { Module, Instance } = WebAssembly;
  const compile = async (bytes: BufferSource): Promise<WebAssembly.Module> => new Module(bytes);
  async function instantiate(source: BufferSource | WebAssembly.Module, imports?: object): Promise<unknown> {
    const module = source instanceof Module ? source : new Module(source as BufferSource);
    await undefined;
    const instance = new Instance(module, imports);
    return module === source ? instance : { module, instance };
  }
  // V8's streaming forms call into Node, in the outer realm, so they are replaced too.
  const bodyOf = async (response: Promise<Response>): Promise<ArrayBuffer> => (await response).arrayBuffer();
  Object.assign(WebAssembly, {
    compile,
    instantiate,
    compileStreaming: async (response: Promise<Response>) => compile(await bodyOf(response)),
    instantiateStreaming: async (response: Promise<Response>, imports?: object) =>
      instantiate(await bodyOf(response), imports),
  });

  const { waitAsync } = Atomics;
  const pollingWait = (...args: unknown[]): unknown => {
    const wait = apply(waitAsync, Atomics, args) as ReturnType<typeof waitAsync>;
    if (wait.async) {
      const stop = keepAwake(Number.isFinite(args[3]));
      void promiseThen(wait.value, stop, stop);
    }
    return wait;
  };
  define(Atomics, 'waitAsync', pollingWait, false);
}
