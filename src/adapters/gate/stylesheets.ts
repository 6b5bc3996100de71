// What a stylesheet may not hold, if a plugin has had a say in it.
import { OutOfBounds } from './gate.js';

/** Less and Tailwind load JavaScript at these. Neither takes an escape in the name. */
export const LOADS_CODE = /@(plugin|config)[\s"'(]/;
export const STYLESHEET = /\.(css|pcss|postcss|sss|less|s[ac]ss|styl|stylus)($|[?&])/;
/** Lightning CSS is native code, and ends the host some thousands of levels down. */
const MAX_DEPTH = 100;
const CLOSERS: Record<string, string> = { '(': ')', '[': ']', '{': '}' };

export const runsCode = (what: string): Error =>
  new OutOfBounds(
    `${what} would run code outside the sandbox, in a stylesheet that the plugin has had a say in; ` +
      'confine the whole build with safe-interp exec instead',
  );

/** The end of the comment, string or unquoted URL that starts here, by the rules of CSS. */
function endOf(css: string, start: number, opener: string): number {
  if (opener === '/*') return css.includes('*/', start) ? css.indexOf('*/', start) + 2 : css.length;
  const stops = opener.length > 1 ? ')' : `${opener}\n\r\f`;
  let at = start;
  while (at < css.length && !stops.includes(css[at]))
    at += css[at] !== '\\' ? 1 : css.startsWith('\r\n', at + 1) ? 3 : 2;
  return at + 1;
}

function depthOf(css: string): number {
  const [open, token] = [[] as string[], /\\.|\/\*|(?<![\w\x80-\uffff@#\\-])url\((?!\s{0,99}["'])|["'()[\]{}]/gis];
  for (let found; open.length <= MAX_DEPTH && (found = token.exec(css)?.[0]);) {
    if (found in CLOSERS) open.push(CLOSERS[found]);
    else if (found === open.at(-1)) open.pop();
    else if (/^[/"'u]/i.test(found)) token.lastIndex = endOf(css, token.lastIndex, found);
  }
  return open.length;
}

export function admitStylesheet(text: string): void {
  const found = LOADS_CODE.exec(text);
  if (found) throw runsCode(`@${found[1]}`);
  if (depthOf(text) > MAX_DEPTH) throw new RangeError("its stylesheet is nested too deeply for the bundler's parser");
}
