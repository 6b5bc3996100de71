// What a confined program sees of the file tree: decided in access/, and enforced in confinement/.
import { ancestors } from './ancestors.js';

export interface ViewEntry {
  /** A real path. */
  path: string;
  /** `write` includes reading. */
  access: 'read' | 'write' | 'none';
  isFolder: boolean;
  /** For a closed file that tools read if it is there: they get no bytes, rather than an error. */
  readsAsEmpty?: boolean;
  /** The policy allows writing here, but not reading what was here before. */
  isWriteOnly?: boolean;
}

/** The deepest entry at or above a path decides for it. A path under no entry does not exist. */
export class FileView {
  readonly #entries = new Map<string, ViewEntry>();
  /** Symlinks that lie outside every entry, and their targets. */
  readonly links = new Map<string, string>();

  set(entry: ViewEntry): void {
    this.#entries.set(entry.path, entry);
  }

  has(path: string): boolean {
    return this.#entries.has(path);
  }

  at(path: string): ViewEntry | undefined {
    for (const dir of ancestors(path)) if (this.#entries.has(dir)) return this.#entries.get(dir);
    return undefined;
  }

  shows(path: string): boolean {
    return (this.at(path)?.access ?? 'none') !== 'none';
  }

  /** Each folder comes before what it holds. */
  get entries(): ViewEntry[] {
    return [...this.#entries.values()].sort((a, b) => a.path.length - b.path.length);
  }
}
