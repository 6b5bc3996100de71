// The entry point of the library's bundle. dist/index.cjs passes on only the public names.
export * from './index.js';
export * from './tooling.js';
