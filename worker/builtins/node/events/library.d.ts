// The npm package that this built-in is made from has the built-in's own types.
declare module 'events/' {
  import events from 'node:events';
  export default events;
}
