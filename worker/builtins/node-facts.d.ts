/** The fields of node-facts.json, each of which a bundle can take without the others. */
declare module 'safe-interp:node-facts' {
  /** For each module, its functions, separated by spaces. */
  export const exportNames: Record<string, string | undefined>;
  /** For each module, its other exports: JSON, or null for what is no constant or has no such form. */
  export const exportData: Record<string, Record<string, string | null> | undefined>;
  export const builtinModules: string[];
  export const errors: Record<string, [errno: number, description: string] | undefined>;
}
