import { pure } from '../native-calls.js';

export default {
  ...Object.fromEntries(
    ['decode', 'encode', 'toASCII', 'toUnicode'].map((name) => [name, (text: string) => pure('punycode', name, text)]),
  ),
  ucs2: {
    decode: (text: string) => [...text].map((character) => character.codePointAt(0)),
    encode: (codePoints: number[]) => codePoints.map((codePoint) => String.fromCodePoint(codePoint)).join(''),
  },
};
