import type { Session } from './session.js';
import type { BaseOptions } from './types.js';

/** Applies new settings, and takes from the guest's own children what the guest no longer has. */
export async function reconfigure(session: Session, options: BaseOptions, accessPath?: string[]): Promise<void> {
  const { base, grants, resolver } = session;
  base.apply(options);
  // Apart from `apply`, where an empty list would mean the default path.
  if (accessPath) grants.setAccessPath(accessPath);
  const isNewPath = !!(options.accessPath ?? accessPath);
  resolver.forget();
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
  const update = base.isReady && session.errand('setSearchPath', [base.searchUpdate(isNewPath ? 'reset' : 'settings')]);
  await Promise.all([update, ...inherited]);
}
