/** Made by scripts/build/child-bundles.js: the bundle of worker/realm.ts, as a function that takes the bridge. */
declare module 'safe-interp:realm' {
  export const realmSource: string;
}
