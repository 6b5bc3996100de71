// A bundle of its own: it is a quarter of the library, and a command whose child had a head start may never need it.
export { execa } from 'execa';
