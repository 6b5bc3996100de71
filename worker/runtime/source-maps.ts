import { SafeMap, uncurry } from '../../src/wire/intrinsics.js';
import { isTokenPath } from '../../src/wire/token-form.js';
import { builtins, type Mapper, type Place } from './builtins.js';

interface Loaded {
  source: string;
  /** The map made when types were stripped. */
  map: string | undefined;
  mapper?: Mapper | null;
}

const includes = uncurry(String.prototype.includes);
const files = new SafeMap<string, Loaded>();
/** The host may give each eval a new file name, so only the latest of those names are kept. */
const recentTexts = new Array<string>(256).fill('');
let nextText = 0;

/** Keeps the text of a file that has a source map. The map is read only when a stack trace needs it. */
export function rememberSource(file: string, source: string, map?: string): void {
  if (map === undefined && !includes(source, '# sourceMappingURL=')) return void files.delete(file);
  if (!files.has(file) && !isTokenPath(file)) {
    files.delete(recentTexts[nextText]);
    recentTexts[nextText] = file;
    nextText = (nextText + 1) % recentTexts.length;
  }
  files.set(file, { source, map, mapper: undefined });
}

export function originalPlace(place: Place): Place {
  const loaded = files.get(place.file);
  if (!loaded) return place;
  try {
    if (loaded.mapper === undefined) {
      loaded.mapper = null;
      loaded.mapper = builtins.mapperFor(place.file, loaded.source, loaded.map);
    }
    return loaded.mapper?.(place) ?? place;
  } catch {
    // With a missing or broken map, report the place in the generated code.
    return place;
  }
}
