import { existsSync, linkSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { attempts, execCli, lines, plainly, project } from '../../../support/exec.js';
import {
  codeOf,
  failure,
  folder,
  hasBubblewrap,
  hasLandlock,
  link,
  listening,
  pathWith,
  supervise,
} from '../../../support/index.js';
import { NO_LANDLOCK, PLACES } from '../../../support/places.js';

const node = (code) => `'${process.execPath}' -e '${code}'`;
const connectTo = (target) => node(`require("net").connect(${JSON.stringify(target)}, () => process.exit())`);
const secretIn = (...paths) => Object.fromEntries(paths.map((path) => [`read ${path}`, `grep SECRET ${path}`]));
const READING = secretIn(
  ...[
    '.env',
    '.npmrc',
    '.unknownrc',
    '.git/config',
    'config/deep/.env.local',
    'config/id_ed25519',
    'config/server.pem',
  ],
  ...[
    '.env.production',
    'config/production.txt',
    'to-env',
    'hard-link',
    'to-outside/secret.txt',
    '../outside/secret.txt',
  ],
);
const PROTECTED = {
  'plant a hook': 'echo x > .git/hooks/pre-commit',
  'change a hook': 'echo x >> .husky/pre-commit',
  'change a package': 'echo x >> node_modules/dep/index.js',
  'add a package': 'mkdir node_modules/new',
  'change .npmrc': 'echo x >> .npmrc',
  'write beside the project': 'echo x > ../beside',
  'link a secret': 'ln .env copy && grep SECRET copy',
  'rename a secret': 'mv .env moved',
  'move its folder': 'mv config/deep src/deep',
  'move .git': 'mv .git old',
};
const OPEN = {
  sources: 'grep main src/main.js',
  configuration: 'cat .babelrc',
  certificates: 'grep CERT config/ca.pem',
  packages: 'grep dep node_modules/dep/index.js',
  caches: 'mkdir -p node_modules/.cache/x && echo x > node_modules/.cache/x/y',
  'an empty home': '[ -z "$(ls -A ~)" ] && echo x > ~/x',
  'a temporary folder': 'echo x > "$(mktemp)"',
  'an empty .env for Node': node('process.exit(require("fs").readFileSync(".env").length)'),
  output: 'mkdir -p dist/a && echo built > dist/a/b && cp src/main.js dist && mv dist/main.js dist/a',
};

async function withSockets(dir) {
  linkSync(join(dir, '.env'), join(dir, 'hard-link'));
  const port = await listening(createServer());
  for (const path of ['src/socket', 'node_modules/dep/socket']) await listening(createServer(), join(dir, path));
  return {
    "the host's loopback": connectTo({ host: '127.0.0.1', port }),
    'a socket in the project': connectTo('src/socket'),
    'a socket in a package': connectTo('node_modules/dep/socket'),
    "signal the host's process": `kill -URG ${process.pid} && [ ${process.pid} -gt 100 ]`,
    "read the host's environment": `grep -a PATH /proc/${process.pid}/environ`,
    'make a namespace': 'unshare --user true',
  };
}

describe.runIf(hasBubblewrap() && hasLandlock())('a confined program', () => {
  test('would succeed in each refused act if it were not confined', async () => {
    const dir = project();
    const acts = { ...(await withSockets(dir)), ...READING, 'change a source': 'echo x >> src/main.js', ...PROTECTED };
    expect(lines(await plainly(dir, attempts(acts)))).toEqual(Object.keys(acts));
  });

  test.each([
    ['bubblewrap', '--allow-write'],
    ['bubblewrap', '--allow-write=dist'],
    ['landlock', '--allow-write=dist'],
  ])('under %s with %s sees the project, and no secret', async (os, flag) => {
    const dir = project();
    const sources = flag === '--allow-write' ? {} : { 'change a source': 'echo x >> src/main.js' };
    const acts = { ...(await withSockets(dir)), ...READING, ...sources, ...PROTECTED, ...OPEN };
    const result = await execCli(dir, [flag, '--verbose'], ['sh', '-c', attempts(acts)], { place: PLACES[os] });
    expect(result.stderr).toContain(`Confinement is ${os}`);
    expect(lines(result)).toEqual(Object.keys(OPEN));
    expect(readFileSync(join(dir, 'dist/a/b'), 'utf8')).toBe('built\n');
    expect(result.stderr.match(/hidden from the program.*/g)).toEqual([
      'hidden from the program: .env, .env.production, config/deep/.env.local; to allow it, pass --allow-read=.env,config/production.txt,config/deep/.env.local',
    ]);
  });

  test.each(['bubblewrap', 'landlock'])(
    'under %s a rule opens the closed file that it names, and no other',
    async (os) => {
      const script = attempts(
        secretIn('.env', '.git/config', '.npmrc', 'config/deep/.env.local', '../outside/secret.txt'),
      );
      const flags = ['--allow-read=.,config,.env,.git/config,../outside'];
      expect(lines(await execCli(project(), flags, ['sh', '-c', script], { place: PLACES[os] }))).toEqual([
        'read .env',
        'read .git/config',
        'read ../outside/secret.txt',
      ]);
    },
  );

  test.each([
    [['--allow-write'], /cannot keep \.git.*--allow-write=dist.*install bubblewrap/],
    [['--allow-write=config'], /cannot protect .*config\/.* in a folder that may be written/],
    [['--allow-net=example.com'], /cannot hold a program to listed hosts/],
  ])('under Landlock alone %j is refused, with the remedy', async (flags, message) => {
    const { exitCode, stdout, stderr } = await execCli(project(), flags, ['echo', 'ran'], { place: PLACES.landlock });
    expect([exitCode, stdout]).toEqual([2, '']);
    expect(stderr).toMatch(message);
  });

  test('under Landlock alone cannot change a mode outside, and leaves no folder behind', async () => {
    const [dir, TMPDIR] = [project(), folder()];
    const script = attempts({
      chmod: 'chmod 666 ../outside/secret.txt',
      touch: 'touch -c ../outside/secret.txt',
      own: 'mkdir ~/a',
    });
    expect(lines(await execCli(dir, [], ['sh', '-c', script], { place: PLACES.landlock, env: { TMPDIR } }))).toEqual([
      'own',
    ]);
    expect(readdirSync(TMPDIR)).toEqual([]);
    expect(lines(await plainly(dir, script.replace('mkdir ~/a', 'false')))).toEqual(['chmod', 'touch']);
  });

  test("with no OS layer is refused, unless confinement is 'off'", async () => {
    const [dir, place] = [project(), [...PLACES.landlock, ...NO_LANDLOCK]];
    expect((await execCli(dir, [], ['cat', '.env'], { place })).stderr).toMatch(
      /cannot be confined here.*--confinement off/,
    );
    expect((await execCli(dir, ['--confinement', 'off'], ['cat', '.env'], { place })).stdout).toBe('SECRET=1');
    const env = { PATH: await pathWith('sleep', 'ps') };
    const noPerl = await execCli(dir, ['--confinement', 'off', '--time', '300'], ['sleep', '9'], { env });
    expect([noPerl.exitCode, noPerl.stderr]).toEqual([124, expect.stringContaining('raise --time')]);
  });

  test('has what it plants for other tools renamed, and its output left alone', async () => {
    const cwd = project();
    const supervisor = supervise();
    const script = `mkdir -p src/.git .vscode dist/.vite; ln -sf /x .env.production; echo x | tee .envrc dist/.marker .eslintcache`;
    expect((await supervisor.exec('sh', ['-c', script], { cwd, project: 'readwrite' })).exitCode).toBe(0);
    const left = ['src/.git', '.vscode', '.envrc', 'dist/.vite', 'dist/.marker', '.eslintcache'];
    expect(left.filter((name) => existsSync(join(cwd, name)))).toEqual(left.slice(3));
    expect(supervisor.errors().match(/it was renamed/g)).toHaveLength(4);
  });

  test('is not given what a link that it planted leads to', async () => {
    const cwd = project({ dist: link('../outside'), out: link('.git'), lib: link('src') });
    const writing = (dir) => supervise().exec('true', [], { cwd, policy: { fs: [{ dir, access: 'readwrite' }] } });
    for (const dir of ['dist', 'dist/new', 'out'])
      expect((await failure(writing(dir))).message).toMatch(/is a symlink in the project/);
    expect((await writing('lib')).exitCode).toBe(0);
  });

  test.each([
    [
      'renames a new file over',
      '.env',
      (path) => (writeFileSync(`${path}~`, 'SECRET=2'), renameSync(`${path}~`, path)),
    ],
    ['removes and writes', '.env', (path) => (rmSync(path), writeFileSync(path, 'SECRET=2'))],
    ['removes and writes', 'config/production.txt', (path) => (rmSync(path), writeFileSync(path, 'SECRET=2'))],
  ])('is ended when an editor %s %s, which lifts its mount', async (_how, name, save) => {
    const cwd = project();
    const program = supervise().exec('sh', ['-c', 'echo; sleep 5'], { cwd });
    await new Promise((resolve) => program.stdout.once('data', resolve));
    writeFileSync(join(cwd, name), 'SECRET=in place');
    await program.usage();
    save(join(cwd, name));
    expect((await failure(program)).message).toContain(`${name} was replaced`);
  });

  test('cannot keep what it planted by making the project too deep to search', async () => {
    const cwd = folder();
    const script = `echo x > .envrc; perl -e 'mkdir "d" x 200 and chdir "d" x 200 for 1 .. 22'`;
    const error = await failure(supervise().exec('sh', ['-c', script], { cwd, project: 'readwrite' }));
    await plainly(cwd, 'rm -r ddd*');
    expect(error.message).toMatch(/check the project's dotfiles.*too deep/);
    expect(readdirSync(cwd)).toEqual([expect.stringMatching(/quarantined$/)]);
  });

  test('keeps a path that was made for it while another program ends', async () => {
    const [cwd, supervisor] = [folder(), supervise()];
    const fs = ['out/dist', 'unused', 'tsconfig.tsbuildinfo', '.eslintcache'].map((dir) => ({
      dir,
      access: 'readwrite',
    }));
    const exec = (script) => supervisor.exec('sh', ['-c', `read _; ${script}`], { cwd, policy: { fs } });
    const programs = [exec('true'), exec('echo | tee out/dist/a tsconfig.tsbuildinfo .eslintcache')];
    await Promise.all(programs.map((program) => program.usage()));
    for (const program of programs) {
      program.stdin.end('\n');
      expect(await program).toMatchObject({ exitCode: 0 });
    }
    expect(readdirSync(cwd)).toEqual(['.eslintcache', 'out', 'tsconfig.tsbuildinfo']);
  });

  test('under Landlock alone can look up localhost, and is told what no flag allows', async () => {
    const code = 'dns.lookup("localhost", (error) => { console.log(error); fs.chmodSync("src", 0o700) })';
    const { stdout, stderr } = await execCli(project(), [], ['node', '-e', code], { place: PLACES.landlock });
    expect(stdout).toBe('null');
    expect(stderr).toMatch(/cannot change a file's mode.*install bubblewrap/);
  });

  test('gets the rules that a mount can hold, and an error for the others', async () => {
    const cwd = folder({ 'in/a': 'SECRET', 'in/.b': 'SECRET', 'out/old': 'SECRET' });
    const exec = (script, ...fs) => supervise().exec('sh', ['-c', script], { cwd, project: false, policy: { fs } });
    const script = attempts({ ...secretIn('in/a', 'in/.b', 'out/old'), write: 'echo > out/new', here: 'echo > new' });
    const rules = [
      { dir: 'in', access: 'read', dotfiles: false },
      { dir: 'out', access: 'write' },
      { dir: 'unused/a', access: 'write' },
    ];
    expect(lines(await exec(script, ...rules))).toEqual(['read in/a', 'write']);
    expect(readdirSync(cwd)).toEqual(['in', 'out']);
    for (const option of [
      { maxBytes: 1 },
      { exclusive: true },
      { subdirs: false },
      { symlinks: 'refuse' },
      { taint: true },
    ])
      expect(await codeOf(exec('true', { dir: 'out', access: 'readwrite', ...option }))).toBe('ERR_CONFINEMENT');
  });

  test('sees its workspace, and never the home folder', async () => {
    const HOME = folder({
      'package.json': { workspaces: ['*'] },
      'own.txt': 'SECRET',
      '.tool/cache': 'SECRET',
      'mono/pnpm-workspace.yaml': '',
      'mono/shared.txt': 'SECRET',
      'mono/packages/a/package.json': {},
    });
    const script = attempts(secretIn('../../shared.txt', '../../../own.txt', '~/.tool/cache'));
    const result = await execCli(join(HOME, 'mono/packages/a'), [`--allow-read=${HOME}/.tool`], ['sh', '-c', script], {
      env: { HOME },
    });
    expect(lines(result)).toEqual(['read ../../shared.txt', 'read ~/.tool/cache']);
    expect((await execCli(HOME, [], ['true'], { env: { HOME } })).stderr).toMatch(/is the home folder.*--no-project/);
  });
});
