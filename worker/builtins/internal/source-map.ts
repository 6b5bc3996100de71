import { AnyMap, LEAST_UPPER_BOUND, originalPositionFor } from '@jridgewell/trace-mapping';
import { ask, native } from '../../runtime/api.js';
import type { Mapper } from '../../runtime/builtins.js';
import { bytesOf } from '../bytes.js';
import { pure } from '../native-calls.js';

const beside = (file: string, name: string): string => pure('path/posix', 'join', file, '..', name);

function readMap(file: string, source: string): { text: string; at: string } | undefined {
  const url = /^# sourceMappingURL=(\S+?)(\s|\*\/|$)/.exec(
    source.slice(source.lastIndexOf('# sourceMappingURL=')),
  )?.[1];
  if (!url) return undefined;
  const isInline = url.startsWith('data:');
  const at = isInline ? file : beside(file, decodeURIComponent(url));
  const data = url.slice(url.indexOf(',') + 1);
  if (isInline && !url.includes(';base64,')) return { text: decodeURIComponent(data), at };
  const bytes = isInline ? bytesOf(data, 'base64') : ask<Uint8Array | undefined>('sourceMap', at);
  return bytes && { text: native('decode', bytes, 'utf8') as string, at };
}

/** `own` is the map that was made when the file's types were stripped. */
export function mapperFor(file: string, source: string, own: string | undefined): Mapper | null {
  const found = own ? { text: own, at: file } : readMap(file, source);
  if (!found) return null;
  const map = new AnyMap(found.text);
  const token = /^\/?[^/]*\//.exec(file)?.[0] ?? '';
  return (place) => {
    const needle = { line: place.line, column: place.column - 1 };
    const before = originalPositionFor(map, needle);
    const {
      source: name,
      line,
      column,
    } = before.line === null ? originalPositionFor(map, { ...needle, bias: LEAST_UPPER_BOUND }) : before;
    if (line === null) return place;
    // A map may name its sources by the real paths of the machine that built it.
    const relative = name && !/^(\/|[a-z]+:)/i.test(name) ? beside(found.at, name) : '';
    const original =
      relative.startsWith(token) && relative ? relative : beside(file, name?.split(/[\\/]/).at(-1) ?? '');
    return { file: own ? file : original, line, column: column + 1 };
  };
}
