import { integer, text, type Table, type Tools } from './table.js';

const optional = (value: unknown): string | undefined => (value === undefined ? value : text(value));

/** The parser leaves the offsets of a URL's parts in an array of its own. */
function withOffsets({ binding }: Tools, offsets: Buffer, href: unknown): unknown {
  const { buffer, byteOffset, byteLength } = binding('url').urlComponents as unknown as Uint32Array;
  if (href) offsets.set(new Uint8Array(buffer, byteOffset, byteLength));
  return href;
}

/** The binding aborts on a URL that it did not make itself. */
function parsed({ binding }: Tools, href: unknown): string {
  if (!binding('url').canParse(text(href))) throw new TypeError('Invalid URL');
  return href as string;
}

export const URLS: Table = {
  urlOffsetCount: ({ binding }) => binding('url').urlComponents.length,
  parseUrl: (tools, offsets: Buffer, input: string, base: string | undefined) =>
    withOffsets(tools, offsets, tools.binding('url').parse(text(input), optional(base), false)),
  updateUrl: (tools, offsets: Buffer, href: string, part: number, value: string) =>
    withOffsets(tools, offsets, tools.binding('url').update(parsed(tools, href), integer(part, 0, 9), text(value))),
  fileUrl: (tools, offsets: Buffer, path: string, isWindows: boolean, host: string | undefined) =>
    withOffsets(tools, offsets, tools.binding('url').pathToFileURL(text(path), isWindows === true, optional(host))),
  canParseUrl: ({ binding }, input: string, base: string | undefined) =>
    binding('url').canParse(text(input), ...(base === undefined ? [] : [text(base)])),
  formatUrl: (tools, href: string, ...flags: boolean[]) =>
    tools.binding('url').format(parsed(tools, href), ...[0, 1, 2, 3].map((index) => flags[index] === true)),
  originOf: ({ binding }, href: string) => binding('url').getOrigin(text(href)),
  domainToASCII: ({ binding }, name: string) => binding('url').domainToASCII(text(name)),
  domainToUnicode: ({ binding }, name: string) => binding('url').domainToUnicode(text(name)),
};
