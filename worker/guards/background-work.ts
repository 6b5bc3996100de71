// An idle child blocks on its pipe, so V8's background tasks would never report back. WebAssembly therefore compiles
// synchronously.

export function replaceBackgroundWork(): void {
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
}
