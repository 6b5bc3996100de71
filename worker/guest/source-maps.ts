import { SafeMap } from '../../src/wire/intrinsics.js';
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

const files = new SafeMap<string, Loaded>();

/** Maps are looked for only when a stack needs one. */
export function rememberSource(file: string, source: string, map?: string): void {
  files.set(file, { source, map, mapper: undefined });
}

export function originalPlace(place: Place): Place {
  const loaded = files.get(place.file);
  if (!loaded) return place;
  try {
    if (loaded.mapper === undefined) {
      loaded.mapper = null;
      if (loaded.map ?? loaded.source.includes('# sourceMappingURL=')) {
        const { mapperFor } = part<typeof import('../statics/globals/source-map.js')>('source-map');
        loaded.mapper = mapperFor(place.file, loaded.source, loaded.map);
      }
    }
    return loaded.mapper?.(place) ?? place;
  } catch {
    // A missing or broken map leaves the place as it ran.
    return place;
  }
}
