// The npm package that this built-in is made from has the built-in's own types.
declare module 'string_decoder/' {
  export { StringDecoder } from 'node:string_decoder';
}
