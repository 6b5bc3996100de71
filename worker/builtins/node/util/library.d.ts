// The npm package that this built-in is made from has the built-in's own types.
declare module '@pkgjs/parseargs' {
  export { parseArgs } from 'node:util';
}
