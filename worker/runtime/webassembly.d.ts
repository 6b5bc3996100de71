// TypeScript declares WebAssembly only among the DOM's types, so what is used of it is declared here.
type BufferSource = ArrayBuffer | ArrayBufferView;
declare namespace WebAssembly {
  class Memory {
    readonly buffer: ArrayBufferLike;
  }
  class Module {
    constructor(bytes: BufferSource);
    static exports(module: Module): { name: string; kind: string }[];
  }
  class Instance {
    constructor(module: Module, imports?: object);
    readonly exports: Record<string, unknown>;
  }
}
