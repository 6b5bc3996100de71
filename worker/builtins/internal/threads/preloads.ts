// Of Node's flags, a worker takes only `--require`.
import { unsupported } from '../../../runtime/api.js';

/** The modules that these flags require. Any other flag is given to `other`. */
function requiredBy(flags: string[], other: (flag: string) => void): string[] {
  const modules: string[] = [];
  for (let index = 0; index < flags.length; index++) {
    const flag = flags[index];
    if ((flag === '-r' || flag === '--require') && index + 1 < flags.length) modules.push(flags[++index]);
    else if (flag.startsWith('--require=')) modules.push(flag.slice('--require='.length));
    // Node reads no flag after a word that is not one.
    else if (!flag.startsWith('-')) break;
    else {
      other(flag);
      // The word after it is its value, as in `--conditions dev`.
      if (!flag.includes('=') && flags[index + 1]?.startsWith('-') === false) index++;
    }
  }
  return modules;
}

/** As Node splits `NODE_OPTIONS`: at spaces outside double quotes, within which a backslash escapes. */
function wordsOf(text: string): string[] {
  const unquote = (_quoted: string, inner: string): string => inner.replace(/\\(.)/g, '$1');
  return (text.match(/(?:[^ "]|"(?:\\.|[^"\\])*")+/g) ?? []).map((word) =>
    word.replace(/"((?:\\.|[^"\\])*)"/g, unquote),
  );
}

export function preloadsOf(execArgv: string[], nodeOptions = ''): string[] {
  const refuse = (): never => {
    throw unsupported("a Worker's execArgv", 'a worker takes no flag of Node but --require');
  };
  // The variable is often inherited, with flags that were meant for the process.
  return [...requiredBy(wordsOf(nodeOptions), () => {}), ...requiredBy(execArgv, refuse)];
}
