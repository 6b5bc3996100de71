import { loadBuiltin, native } from '../../runtime/api.js';
import { bytesOf } from '../bytes.js';
import { nativeJson } from '../native-calls.js';

export class TextEncoder {
  get encoding(): string {
    return 'utf-8';
  }

  encode(input: unknown = ''): Uint8Array {
    return bytesOf(`${input as string}`);
  }

  encodeInto(input: string, target: Uint8Array): { read: number; written: number } {
    return nativeJson('encodeInto', `${input}`, target);
  }
}

export class TextDecoder {
  readonly encoding: string;
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;

  constructor(label: unknown = 'utf-8', options?: { fatal?: boolean; ignoreBOM?: boolean } | null) {
    this.fatal = !!options?.fatal;
    this.ignoreBOM = !!options?.ignoreBOM;
    this.encoding = native('textDecoder', this, `${label as string}`, this.fatal, this.ignoreBOM) as string;
  }

  decode(input: unknown = new Uint8Array(0), options?: { stream?: boolean } | null): string {
    return native(
      'textDecode',
      this,
      bytesOf(typeof input === 'string' ? null : input, null, 'input'),
      !!options?.stream,
    ) as string;
  }
}

function invalidCharacter(message: string): Error {
  return new (loadBuiltin<typeof import('./events/index.js')>('web/events').DOMException)(
    message,
    'InvalidCharacterError',
  );
}

export function btoa(input: unknown): string {
  const text = `${input as string}`;
  if (/[\u0100-\uffff]/.test(text)) throw invalidCharacter('Invalid character');
  return native('decode', bytesOf(text, 'latin1'), 'base64') as string;
}

export function atob(input: unknown): string {
  let text = `${input as string}`.replace(/[ \t\n\f\r]/g, '');
  if (text.length % 4 === 0) text = text.replace(/==?$/, '');
  if (text.length % 4 === 1 || /[^A-Za-z0-9+/]/.test(text))
    throw invalidCharacter('The string to be decoded is not correctly encoded.');
  return native('decode', bytesOf(text, 'base64'), 'latin1') as string;
}
