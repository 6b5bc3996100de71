import type { TextDecoder } from 'node:util';
import { bytes, integer, text, type Table, type Tools } from './table.js';

/** The state of a StringDecoder: up to four bytes of a character, how many it lacks and has, and the encoding. */
function decodeWithState({ binding }: Tools, state: Buffer, chunk?: Buffer): unknown {
  const { encodings, decode, flush } = binding('string_decoder');
  const own = Buffer.from(bytes(state));
  integer(own.length, 7, 7);
  integer(own[4] + own[5], 0, 4);
  text((encodings as unknown as string[])[own[6]]);
  const decoded = chunk === undefined ? flush(own) : decode(own, bytes(chunk));
  state.set(own);
  return decoded;
}

const decoders = new Map<string, TextDecoder>();

export const TEXT: Table = {
  decodeWithState,
  encodeInto: ({ builtin }, string: string, into: Buffer) =>
    new (builtin('util').TextEncoder)().encodeInto(string, into),
  decodeWhole({ builtin }, encoding: string, all: Buffer, ignoreBOM: boolean, fatal: boolean) {
    const key = `${encoding === 'utf-8' ? encoding : 'windows-1252'} ${!ignoreBOM} ${!fatal}`;
    if (!decoders.has(key))
      decoders.set(key, new (builtin('util').TextDecoder)(key.split(' ')[0], { ignoreBOM, fatal }));
    return decoders.get(key)!.decode(all);
  },
  openDecoder({ builtin }, state: { decoder?: TextDecoder }, label: string, fatal: boolean, ignoreBOM: boolean) {
    state.decoder = new (builtin('util').TextDecoder)(label, { fatal, ignoreBOM });
  },
  decodePart: (_tools, { decoder }: { decoder: TextDecoder }, part: Buffer, stream: boolean) =>
    decoder.decode(part, { stream }),
  stringWidth: ({ binding }, string: string, isWide: boolean, expands: boolean) =>
    binding('icu').getStringWidth(text(string), isWide === true, expands === true),
  toASCII: ({ binding }, name: string) => binding('encoding_binding').toASCII(text(name)),
  toUnicode: ({ binding }, name: string) => binding('encoding_binding').toUnicode(text(name)),
};
