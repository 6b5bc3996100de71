// Tracks the code that a plugin generates. It can make the bundler read files, by importing them or naming them as
// assets or source maps.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { OutOfBounds, type Project } from './project.js';

/** References that bundlers follow without asking any plugin's resolver. */
const REFERENCE =
  /(?:@import|@use|@forward|\burl\(|\bnew\s+URL\s*\(|\b(?:src|href)\s*=)\s*["'`]?([^"'`\s)]{1,1024})|sourceMappingURL=([^\s*]+)/g;

function mapSources(url: string): string[] {
  if (!url.startsWith('data:')) return [url];
  try {
    const data = url.slice(url.indexOf(',') + 1);
    const map = JSON.parse(
      url.includes(';base64,') ? Buffer.from(data, 'base64').toString() : decodeURIComponent(data),
    ) as Record<string, string[] | undefined>;
    if (map.sections) return ['/'];
    // A source whose content is missing is read from disk.
    return map
      .sources!.filter((_source, index) => typeof map.sourcesContent?.[index] !== 'string')
      .map((source) => join(String(map.sourceRoot ?? ''), source));
  } catch {
    return [];
  }
}

export class PluginCode {
  readonly #project: Project;
  /** For each module that the plugin wrote or changed, its text before that. */
  readonly #originals = new Map<string, () => string>();

  constructor(project: Project) {
    this.#project = project;
  }

  get isEmpty(): boolean {
    return this.#originals.size === 0;
  }

  record(id: string, code: string, original: () => string, dir = dirname(id.replace(/^\0/, ''))): void {
    this.#originals.set(id, original);
    for (const [whole, asset, map] of code.matchAll(REFERENCE)) {
      const closed = (asset ? [asset] : mapSources(map)).find((path) => this.#namesClosedFile(path, dir));
      if (closed && !original().includes(whole))
        throw new OutOfBounds(
          `its code names ${JSON.stringify(this.#project.toGuest(closed))}, which is outside the project, or a dotfile`,
        );
    }
  }

  #namesClosedFile(reference: string, dir: string): boolean {
    const path = decodeLeniently(reference.replace(/^(file:\/\/|\/@fs(?=\/))/, '').replace(/[?#].*/s, ''));
    const readings = [resolve(dir, path), join(this.#project.root, path)];
    return path.length > 1 && readings.some((reading) => existsSync(reading) && !this.#project.isOpen(reading));
  }

  /** Whether the plugin, rather than the module's own author, put this import there. */
  introduced(importer: string | undefined, specifier: string): boolean {
    const original = importer === undefined ? undefined : this.#originals.get(importer)?.();
    return original !== undefined && !['"', "'", '`'].some((quote) => original.includes(quote + specifier + quote));
  }
}

function decodeLeniently(text: string): string {
  try {
    return decodeURI(text);
  } catch {
    return text;
  }
}

/** Reads the file at first use. A module that is no file had no text. */
export function textOnDisk(path: string): () => string {
  let text: string | undefined;
  return () => (text ??= existsSync(path) && statSync(path).isFile() ? readFileSync(path, 'utf8') : '');
}
