import { builtinClass, output } from '../runtime/api.js';

/** Gives a function that prints text or UTF-8, of which a character may be split between calls. */
export function printerTo(stream: 'stdout' | 'stderr'): (chunk: string | Uint8Array) => void {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  return (chunk) => {
    if (typeof chunk === 'string') return output(stream, chunk);
    decoder ??= new (builtinClass('', 'TextDecoder') as typeof TextDecoder)('utf-8', { ignoreBOM: true });
    output(stream, decoder.decode(chunk, { stream: true }));
  };
}
