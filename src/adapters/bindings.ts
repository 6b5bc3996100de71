// Plugins import their bundler for its helpers, and a bundler loads native code as it starts. With a stub for that
// code the helpers work, and only a call that needs it fails.

/** Runs in the guest, so it may use nothing from outside itself. */
function nativeStub(bundler: string): object {
  const missing = (name: string): unknown =>
    function () {
      // There is nothing to set up.
      if (/^(init|start|shutdown)[A-Z]/.test(name)) return;
      const problem = `${bundler}'s ${name} is native code, which cannot run in a safe interpreter`;
      throw Object.assign(new Error(`${problem}; run this plugin without sandboxed()`), { code: 'ERR_UNSUPPORTED' });
    };
  const isMarker = (name: string | symbol): boolean => typeof name === 'symbol' || /^(__|then$)/.test(name);
  return new Proxy({} as Record<string | symbol, unknown>, {
    get: (known, name) => (isMarker(name) ? known[name] : (known[name] ??= missing(name as string))),
  });
}

/** The stubs, as static packages. Only the Linux x64 names are needed, as every guest reports that platform. */
export const BINDINGS = {
  '@rollup/rollup-linux-x64-gnu': `module.exports = (${nativeStub})('Rollup')`,
  '@rolldown/binding-linux-x64-gnu': `module.exports = (${nativeStub})('Rolldown')`,
  '@rolldown/binding-linux-x64-gnu/package.json': 'exports.version = ""',
};
