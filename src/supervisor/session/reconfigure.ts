import type { Grants } from '../../access/grants.js';
import type { Resolver } from '../../access/resolver/resolver.js';
import type { SearchUpdate } from '../../wire/messages.js';
import type { SafeBase } from './safe-base.js';
import type { BaseOptions } from '../types.js';

interface Configurable {
  readonly base: SafeBase;
  readonly grants: Grants;
  readonly resolver: Resolver;
  readonly importsAhead: { forget(): void };
  /** The descendants that its guest made. */
  readonly creations: Configurable[];
  runSetup(name: 'setSearchPath', operands: [SearchUpdate]): Promise<void>;
}

/** Applies new settings, and takes from the guest's own children what the guest no longer has. */
export async function reconfigure(session: Configurable, options: BaseOptions, accessPath?: string[]): Promise<void> {
  const { base, grants, resolver } = session;
  base.apply(options);
  // Not through `apply`, which takes an empty list to mean the default access path.
  if (accessPath) grants.setAccessPath(accessPath);
  const isNewPath = !!(options.accessPath ?? accessPath);
  resolver.forget();
  session.importsAhead.forget();
  base.logSettings();
  const inherited = session.creations.map((child) => {
    const kept = child.grants.accessPath.filter((dir) => grants.listed(dir));
    const narrowed = {
      statics: child.base.statics && base.statics,
      nested: child.base.nested && base.nested,
      strictNames: child.grants.strictNames || grants.strictNames,
    };
    return reconfigure(child, narrowed, isNewPath ? kept : undefined).catch(() => {});
  });
  const update =
    base.isReady && session.runSetup('setSearchPath', [base.searchUpdate(isNewPath ? 'reset' : 'settings')]);
  await Promise.all([update, ...inherited]);
}
