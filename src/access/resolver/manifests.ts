// The package.json files that resolution reads, cut down to the fields that it needs.
import type { SearchBudget } from './search-budget.js';
import { readJsonObject, shortText } from '../packages/manifest.js';
import { isRecord } from '../../common/is-record.js';
import type { Root } from '../paths/walk.js';

export interface Manifest {
  name?: string;
  version?: string;
  type?: string;
  main?: string;
  /** The file in `bin` that runs as the package's command. */
  program?: string;
  exports?: unknown;
  imports?: unknown;
  /** About how much memory it holds. */
  bytes: number;
}

const MAX_CACHED_BYTES = 8 * 1024 * 1024;
const MAX_PATH_LENGTH = 4096;
const BYTES_PER_VALUE = 64;

export class ManifestCache {
  readonly #byDir = new Map<string, Manifest>();
  #bytes = 0;

  clear(): void {
    this.#byDir.clear();
    this.#bytes = 0;
  }

  get(dir: string): Manifest | undefined {
    return this.#byDir.get(dir);
  }

  /** Reads the manifest of the real folder `dir`, which is `segments` below `root`. A full cache drops its oldest entries. */
  read(dir: string, root: Root, segments: string[], budget: SearchBudget, name = 'package.json'): Manifest | undefined {
    const json = readJsonObject(root, [...segments, name], budget);
    if (!json) return undefined;
    const fields = {
      name: shortText(json.name),
      version: shortText(json.version),
      type: shortText(json.type),
      main: shortText(json.main, MAX_PATH_LENGTH),
      program: shortText(programOf(json), MAX_PATH_LENGTH),
      exports: json.exports ?? undefined,
      imports: json.imports ?? undefined,
    };
    const manifest = { ...fields, bytes: sizeOf([dir, ...Object.values(fields)]) };
    this.#bytes += manifest.bytes;
    for (const [oldDir, old] of this.#byDir) {
      if (this.#bytes <= MAX_CACHED_BYTES) break;
      this.#byDir.delete(oldDir);
      this.#bytes -= old.bytes;
    }
    this.#byDir.set(dir, manifest);
    return manifest;
  }
}

function programOf({ bin, name }: Record<string, unknown>): unknown {
  if (!isRecord(bin)) return bin;
  const command = shortText(name)?.replace(/^@.*\//, '') ?? '';
  return Object.hasOwn(bin, command) ? bin[command] : Object.values(bin)[0];
}

/** Without recursion, as JSON may nest to any depth. */
function sizeOf(pending: unknown[]): number {
  let bytes = 0;
  while (pending.length > 0) {
    const value = pending.pop();
    bytes += BYTES_PER_VALUE + (typeof value === 'string' ? value.length : 0);
    if (Array.isArray(value)) for (const item of value) pending.push(item);
    else if (isRecord(value)) for (const key of Object.keys(value)) pending.push(key, value[key]);
  }
  return bytes;
}
