// esbuild follows a `sourceMappingURL` comment, and reads each source whose content the map lacks. It asks no plugin.
import { dirname, join, resolve } from 'node:path';
import { visit } from 'jsonc-parser';
import { isRecord } from '../../common/is-record.js';
import { textOf } from './authorship.js';
import { OutOfBounds, type Gate } from './gate.js';

/** esbuild takes only this spelling. Here it counts wherever it stands, in a comment or not. */
const COMMENT = /[#@] sourceMappingURL=(\S+)/g;
const [MAX_MAPS, MAX_SOURCES] = [20, 5000];

function decoded(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}

/** Every file that a URL or a path in `dir` may be taken for. */
function readingsOf(reference: string, dir: string): string[] {
  const path = reference.replace(/^file:(\/\/[^/]*)?/i, '');
  const forms = [path, path.replace(/[?#].*/s, '')].flatMap((form) => [form, decoded(form)]);
  return [...new Set(forms)].filter((form) => !form.includes('\0')).map((form) => resolve(dir, form));
}

/** Parsers disagree on a key that is given twice, and on what is JSON at all. */
function parseStrictly(text: string): unknown {
  const keys: Set<string>[] = [];
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    if (!text.includes('{')) return undefined;
    throw new OutOfBounds('its code has a source map that is not JSON');
  }
  visit(text, {
    onObjectBegin: () => void keys.push(new Set()),
    onObjectEnd: () => void keys.pop(),
    onObjectProperty(key) {
      if (keys.at(-1)!.has(key)) throw new OutOfBounds('its code has a source map with the same key twice');
      keys.at(-1)!.add(key);
    },
  });
  return parsed;
}

function admitMap(map: unknown, dir: string, gate: Gate, budget: { sources: number }): void {
  if (!isRecord(map)) return;
  for (const section of [map.sections ?? []].flat()) admitMap(isRecord(section) && section.map, dir, gate, budget);
  const contents = Array.isArray(map.sourcesContent) ? (map.sourcesContent as unknown[]) : [];
  for (const [index, source] of [map.sources ?? []].flat().entries()) {
    if (typeof source !== 'string' || typeof contents[index] === 'string') continue;
    if (--budget.sources < 0) throw new OutOfBounds(`its source map names over ${MAX_SOURCES} files to read`);
    const root = typeof map.sourceRoot === 'string' ? map.sourceRoot : '';
    const spellings = [source, root + source, join(root, source), join(dirname(root + 'x'), source)];
    for (const file of new Set(spellings.flatMap((each) => readingsOf(each, dir))))
      if (gate.closedFile(file)) gate.admitPath(file, "its source map's source");
  }
}

/** `dirs` are the folders from which a relative URL may be taken. */
export function admitSourceMaps(code: string, dirs: string[], gate: Gate): void {
  const budget = { sources: MAX_SOURCES };
  const urls = new Set(Array.from(code.matchAll(COMMENT), ([, url]) => url.replace(/\*\/.*/, '')));
  if (urls.size > MAX_MAPS) throw new OutOfBounds(`its code names over ${MAX_MAPS} source maps`);
  for (const url of urls) {
    const [, type, data] = /^data:([^,]*),(.*)/is.exec(url) ?? [];
    for (const dir of dirs) {
      if (data !== undefined) {
        const text = /;base64$/i.test(type) ? Buffer.from(data, 'base64').toString() : decoded(data);
        admitMap(parseStrictly(text), dir, gate, budget);
        continue;
      }
      for (const file of readingsOf(url, dir)) {
        if (gate.closedFile(file)) gate.admitPath(file, 'its source map');
        admitMap(parseStrictly(textOf(file).replace(/^\)]}'.*/, '')), dirname(file), gate, budget);
      }
    }
  }
}
