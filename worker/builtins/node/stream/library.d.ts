// The npm package that this built-in is made from has the built-in's own types.
declare module 'readable-stream/lib/stream.js' {
  import stream from 'node:stream';
  export default stream;
}
