import { SafeMap, uncurry } from '../../src/wire/intrinsics.js';
import { part } from './statics.js';

export interface Place {
  file: string;
  line: number;
  column: number;
}

export type Mapper = (place: Place) => Place;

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

/** Maps are looked for only when a stack needs one. */
export function rememberSource(file: string, source: string, map?: string): void {
  if (map === undefined && !includes(source, '# sourceMappingURL=')) return void files.delete(file);
  if (!files.has(file) && !includes(file, '$p')) {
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
      const { mapperFor } = part<typeof import('../statics/globals/source-map.js')>('source-map');
      loaded.mapper = mapperFor(place.file, loaded.source, loaded.map);
    }
    return loaded.mapper?.(place) ?? place;
  } catch {
    // A missing or broken map leaves the place as it ran.
    return place;
  }
}
