// The library's messages name options. On the command line they must name flags.
import { isIP } from 'node:net';
import { relative } from 'node:path';

const FS_RULE = /\{ dir: ("(?:[^"\\]|\\.)*"), access: "(\w+)" \}/g;
const CONNECT_RULE = /^\{ (?:host: "([\w.:-]+)"(?:, ports: \[(\d+)\])?|ports: \[(\d+)\], address: "([\w.:]+)") \}$/;
const OPTIONS: [RegExp, string][] = [
  [/raise limits\.timeMs/, 'raise --time'],
  [/raise limits\.memoryMb/, 'raise --memory'],
  [/raise limits\.cpuMs/, 'raise --cpu'],
  [/raise limits\.processes/, 'raise --processes'],
  [/set confinement to 'off'/, 'pass --confinement off'],
  [/turn the project off and list folders in policy\.fs/, 'pass --no-project and list folders with --allow-read'],
  [/only to the output folder, such as dist/, 'only to the output folder, as in --allow-write=dist'],
];

/** A guest may have chosen the text, and the user may paste it into a shell. */
const quoted = (word: string): string => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`);

function shortPath(path: string): string {
  const near = relative('.', path) || '.';
  return near.length < path.length ? near : path;
}

function flagsFor(rules: string, option: string): string | undefined {
  if (option === 'env')
    return rules
      .split(', ')
      .map((name) => `--env ${quoted(name)}`)
      .join(' ');
  if (option === 'policy.fs') {
    const found = [...rules.matchAll(FS_RULE)];
    const paths = found.map(([, dir]) => shortPath(JSON.parse(dir) as string));
    // A comma would split the path in two.
    if (found.length === 0 || paths.some((path) => path.includes(','))) return undefined;
    return `--allow-${found[0][2] === 'read' ? 'read' : 'write'}=${quoted(paths.join())}`;
  }
  if (option === 'policy.exec') {
    const [, name] = /^\{ name: "([^"\\,]+)", command \}$/.exec(rules) ?? [];
    return name && `--allow-run=${quoted(name)}`;
  }
  const [, host, port, listenPort, address] = CONNECT_RULE.exec(rules) ?? [];
  const name = host ?? address;
  const suffix = port ?? listenPort;
  return name && `--allow-net=${quoted(suffix ? `${isIP(name) === 6 ? `[${name}]` : name}:${suffix}` : name)}`;
}

export function withFlags(message: string): string {
  const start = message.lastIndexOf('; to allow it, add ');
  const [, rules, option] =
    /^; to allow it, add (.*) to (env|policy\.\w+)$/.exec(message.slice(Math.max(0, start))) ?? [];
  const flags = rules && flagsFor(rules, option);
  if (flags) return `${message.slice(0, start)}; to allow it, pass ${flags}`;
  return OPTIONS.reduce((text, [pattern, flag]) => text.replace(pattern, flag), message);
}

/** For the errors of the guest's module loader. */
export function withGrantFlags(text: string): string {
  return text
    .replace(/add '([@\w./~-]{1,214})' to the packages option/, 'pass --package $1, or --project')
    .replace(
      /not in a folder of the accessPath option, nor in one of the packages option/,
      'pass its folder with --access-path or --package, or pass --project',
    );
}
