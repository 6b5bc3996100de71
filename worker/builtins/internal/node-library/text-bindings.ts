import { callLibrary, codedError, native } from '../../../runtime/api.js';
import { asBytes, fromJson, type Exports, type Makers } from './library.js';

const Converter = { flush: 1, fatal: 2, ignoreBom: 4 };

function checked(data: unknown, name: string, kinds: string): Uint8Array {
  if (ArrayBuffer.isView(data) || data instanceof ArrayBuffer || data instanceof SharedArrayBuffer)
    return data.byteLength === 0 ? new Uint8Array(0) : asBytes(data);
  throw codedError('ERR_INVALID_ARG_TYPE', `The "${name}" argument must be an instance of ${kinds}.`, TypeError);
}

const decodable = (data: unknown, name: string): Uint8Array =>
  checked(data, name, 'SharedArrayBuffer, ArrayBuffer or ArrayBufferView');
const decodeWhole = (encoding: string) => (data: unknown, ignoreBom: unknown, fatal: boolean) =>
  callLibrary('decodeWhole', encoding, decodable(data, 'list'), !!ignoreBom, fatal);

function url(): Exports {
  const urlComponents = new Uint32Array(callLibrary('urlOffsetCount') as number);
  const invalid = (input: string, base?: string): never => {
    throw Object.assign(
      codedError('ERR_INVALID_URL', 'Invalid URL', TypeError),
      { input },
      base === undefined ? {} : { base },
    );
  };
  return {
    urlComponents,
    parse: (input: string, base: string | undefined, raises: boolean) =>
      callLibrary('parseUrl', urlComponents, input, base) ?? (raises ? invalid(input, base) : undefined),
    update: (href: string, part: number, value: string) => callLibrary('updateUrl', urlComponents, href, part, value),
    pathToFileURL: (path: string, isWindows: boolean, host?: string) =>
      callLibrary('fileUrl', urlComponents, path, isWindows, host),
    canParse: (input: string, base?: string) => callLibrary('canParseUrl', input, base),
    format: (...args: unknown[]) => callLibrary('formatUrl', ...args),
    getOrigin: (href: string) => callLibrary('originOf', href),
    domainToASCII: (name: string) => callLibrary('domainToASCII', name),
    domainToUnicode: (name: string) => callLibrary('domainToUnicode', name),
  };
}

export const TEXT_BINDINGS: Makers = {
  url,

  string_decoder: () => ({
    ...fromJson('numbers', 'string_decoder'),
    encodings: fromJson('encodings'),
    decode: (state: Uint8Array, data: ArrayBufferView | string) =>
      typeof data === 'string' ? data : callLibrary('decodeWithState', state, asBytes(data)),
    flush: (state: Uint8Array) => callLibrary('decodeWithState', state),
  }),

  encoding_binding() {
    const encodeIntoResults = new Uint32Array(2);
    return {
      encodeIntoResults,
      encodeInto(text: string, into: Uint8Array) {
        const { read, written } = fromJson('encodeInto', text, into);
        encodeIntoResults.set([read as number, written as number]);
      },
      encodeUtf8String: (text: string) => native('encode', text, 'utf8'),
      decodeUTF8: decodeWhole('utf-8'),
      decodeLatin1: decodeWhole('windows-1252'),
      decodeWindows1252: decodeWhole('windows-1252'),
      toASCII: (name: string) => callLibrary('toASCII', name),
      toUnicode: (name: string) => callLibrary('toUnicode', name),
    };
  },

  icu: ({ require }) => ({
    getStringWidth: (text: string, isWide = false, expands = true) => callLibrary('stringWidth', text, isWide, expands),
    getConverter(label: string, flags: number) {
      const converter = {};
      try {
        callLibrary('openDecoder', converter, label, !!(flags & Converter.fatal), !!(flags & Converter.ignoreBom));
        return converter;
      } catch {
        return undefined;
      }
    },
    decode: (converter: object, data: unknown, flags: number) =>
      callLibrary('decodePart', converter, decodable(data, 'input'), !(flags & Converter.flush)),
    transcode(source: Uint8Array, from: string, to: string) {
      try {
        return require<typeof import('node:buffer')>('buffer').Buffer.from(
          (callLibrary('transcode', source, from, to) as Uint8Array).buffer,
        );
      } catch (error) {
        return (error as Exports).errno as number;
      }
    },
    icuErrName: (number: number) =>
      ({ 1: 'U_ILLEGAL_ARGUMENT_ERROR', 10: 'U_INVALID_CHAR_FOUND' })[number] ?? `U_ERROR_${number}`,
  }),
};
