// Completes a built-in with the exports that Node's has, so that importing them by name works.
import { exportData, exportNames } from 'safe-interp:node-facts';
import { unsupported } from '../../runtime/api.js';

/** A build of Node may lack these. Their members are undefined, so that a test for one fails. */
const OPTIONAL = /^(inspector(\/promises)?|trace_events|sqlite)$/;
/** These have what the child's own Node has, and must lack what it has dropped, such as `util.isDate`. */
const COMPLETE = /^(assert|buffer|crypto|events|fs|path|querystring|stream|string_decoder|tls|url|util|zlib)(\/|$)/;
/** What is true of the module here, whatever else it lacks. */
const KNOWN: Record<string, object | undefined> = {
  inspector: { url: () => undefined },
  'inspector/promises': { url: () => undefined },
  sea: { isSea: () => false },
};
const REMEDIES: Record<string, string | undefined> = { http2: 'use http or fetch' };

/** A missing function throws when it is called, and is logged. Anything else has Node's value, or is undefined. */
export function addMissingExports(name: string, exports: object | undefined): object {
  const id = name.replace(/^node:/, '');
  const module = (exports ?? { ...KNOWN[id] }) as Record<string, unknown>;
  // Packages test which methods `process` has, and a stub would mislead them.
  if (id === 'process') return module;
  if (COMPLETE.test(id)) return module;
  for (const key of exportNames[id]?.split(' ') ?? []) {
    if (key !== '' && !(key in module)) module[key] = OPTIONAL.test(id) ? undefined : stub(id, key);
  }
  for (const [key, json] of Object.entries(exportData[id] ?? {})) {
    if (key in module) continue;
    if (exportNames[`${id}/${key}`]) module[key] = addMissingExports(`${id}/${key}`, undefined);
    else module[key] = json === null ? undefined : JSON.parse(json);
  }
  return module;
}

function stub(id: string, key: string): () => never {
  return function (): never {
    throw unsupported(`${id}.${key}`, REMEDIES[id]);
  };
}
