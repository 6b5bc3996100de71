import { execa } from 'execa';
import { CLI, folder, link } from './index.js';

/** A project with secrets of every kind, and a folder beside it that is none of its business. */
export function project(more = {}) {
  const outer = folder({
    'outside/secret.txt': 'SECRET',
    ...Object.fromEntries(
      Object.entries({
        'package.json': { name: 'app' },
        'src/main.js': 'main',
        '.babelrc': '{}',
        '.env': 'SECRET=1',
        '.npmrc': 'SECRET',
        '.unknownrc': 'SECRET',
        '.git/config': 'SECRET',
        '.git/hooks/': '',
        '.husky/pre-commit': 'hook',
        'config/deep/.env.local': 'SECRET',
        'config/id_ed25519': 'SECRET',
        'config/server.pem': '-----BEGIN PRIVATE KEY-----\nSECRET',
        'config/ca.pem': '-----BEGIN CERTIFICATE-----',
        'config/production.txt': 'SECRET',
        '.env.production': link('config/production.txt'),
        'to-env': link('.env'),
        'to-outside': link('../outside'),
        'node_modules/dep/index.js': 'dep',
        ...more,
      }).map(([name, content]) => [`app/${name}`, content]),
    ),
  });
  return `${outer}/app`;
}

const run = ([file, ...args], options) => execa(file, args, { reject: false, timeout: 50_000, ...options });

/** Runs `safe-interp exec` in a place from places.js. */
export function execCli(cwd, flags, command, { place = [], ...options } = {}) {
  return run([...place, process.execPath, CLI, 'exec', ...flags, '--', ...command], {
    cwd,
    stdin: options.input === undefined ? 'ignore' : 'pipe',
    ...options,
  });
}

/** A shell script that prints the name of each act that succeeds. */
export const attempts = (acts) =>
  Object.entries(acts)
    .map(([name, line]) => `(${line}) >/dev/null 2>&1 && echo "${name}"`)
    .join('\n') + '\ntrue';

export const lines = ({ stdout }) => stdout.split('\n').filter(Boolean);
export const plainly = (cwd, script) => run(['sh', '-c', script], { cwd });
