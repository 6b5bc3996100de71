import { Buffer } from 'node:buffer';
import iconv from 'iconv-lite';
import { codedError, expectType } from '../../runtime/api.js';
import { bytesOf } from '../bytes.js';

const SYSTEM = 'utf-8';
const numbered = (prefix: string, numbers: string): string[] => numbers.split(' ').map((number) => prefix + number);
/** In Tcl's spelling. The usual other spellings work too. */
const NAMES = [
  ...'ascii utf-8 utf-16le utf-16be utf-32le utf-32be unicode big5 euc-cn euc-jp euc-kr gb2312 gb18030 gbk shiftjis'.split(
    ' ',
  ),
  ...'koi8-r koi8-u tis-620 macRoman macCentEuro macCroatian macCyrillic macGreek macIceland macRomania macThai macTurkish macUkraine'.split(
    ' ',
  ),
  ...numbered('iso8859-', '1 2 3 4 5 6 7 8 9 10 11 13 14 15 16'),
  ...numbered('cp', '437 737 775 850 852 855 857 860 861 862 863 864 865 866 869 874 932 936 949 950'),
  ...numbered('cp', '1250 1251 1252 1253 1254 1255 1256 1257 1258'),
];

function codecOf(name: string): string {
  const codec = expectType(name, 'string', 'encoding') === 'unicode' ? 'utf-16le' : name;
  // The library also takes these, which are no character sets.
  if (/^(base64|hex)$/i.test(codec) || !iconv.encodingExists(codec)) {
    throw codedError('ERR_UNKNOWN_ENCODING', `unknown encoding "${name}"; see encoding.names()`, RangeError);
  }
  return codec;
}

/** As in Tcl, the encoding may be left out. */
const withDefault = (args: unknown[]): [string, unknown] =>
  args.length === 1 ? [SYSTEM, args[0]] : [codecOf(args[0] as string), args[1]];

export const encoding = {
  names: () => [...NAMES],
  system(...args: unknown[]): string {
    if (args.length > 0) throw codedError('EACCES', 'permission denied: the system encoding cannot be set');
    return SYSTEM;
  },
  convertFrom(...args: unknown[]): string {
    const [codec, data] = withDefault(args);
    return iconv.decode(Buffer.from(Array.isArray(data) ? data : bytesOf(data, 'latin1')), codec, { stripBOM: false });
  },
  convertTo(...args: unknown[]): Uint8Array {
    const [codec, text] = withDefault(args);
    return iconv.encode(expectType(text as string, 'string', 'text'), codec);
  },
};
