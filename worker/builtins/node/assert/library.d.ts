// The npm package that this built-in is made from has the built-in's own types.
declare module 'assert/' {
  import assert from 'node:assert';
  export default assert;
}
