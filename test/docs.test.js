import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { CLI, has, ROOT } from './support/index.js';

const EXAMPLES = join(ROOT, 'docs/examples');
const node = (args, cwd = ROOT) => execa(process.execPath, args, { cwd });
const readme = readFileSync(join(ROOT, 'README.md'), 'utf8');

test('the demo prints what the README shows', async () => {
  const { stdout } = await node([join(EXAMPLES, 'plugin-host/host.js')]);
  expect(stdout).toBe(/```text\n([^]*?)\n```/.exec(readme)[1]);
});

test("the README's program runs", async () => {
  const { stdout } = await node(['--input-type=module', '-e', /```js\n([^]*?)```/.exec(readme)[1]]);
  expect(stdout).toBe('<h1>Hello</h1>\n');
});

test.each(['watchdogs.js', 'pool.js', 'policy.js', 'eslint-rule.js'])(
  '%s prints what its comments say',
  async (name) => {
    const promised = [...readFileSync(join(EXAMPLES, name), 'utf8').matchAll(/^console\.log.*; \/\/ (.*)$/gm)].map(
      (match) => match[1],
    );
    expect((await node([join(EXAMPLES, name)])).stdout).toBe(promised.join('\n'));
  },
);

test('the Rollup configuration builds', async () => {
  const { stdout } = await node(
    [join(ROOT, 'node_modules/rollup/dist/bin/rollup'), '--config'],
    join(EXAMPLES, 'build'),
  );
  expect(stdout).toContain('var greeting="Hello"');
});

test.runIf(has('python3'))('the Python client runs', async () => {
  expect((await execa('python3', [join(EXAMPLES, 'client.py'), process.execPath, CLI])).stdout).toBe(
    'guest: "HELLO\\n"\n42',
  );
});

test('the libraries that package.json and the README call bundled are in the bundles', () => {
  const { bundledLibraries, dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const notices = readFileSync(join(ROOT, 'dist/THIRD_PARTY_NOTICES.md'), 'utf8');
  expect(dependencies).toBeUndefined();
  for (const name of Object.keys(bundledLibraries).filter((key) => key !== '//')) {
    expect(notices).toContain(`\n## ${name} `);
    expect(readme).toContain(`\n| ${name} |`);
  }
});

test('every link in the docs leads somewhere', () => {
  const pages = [
    'README.md',
    ...readdirSync(join(ROOT, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const links = pages.flatMap((page) =>
    [...readFileSync(join(ROOT, page), 'utf8').matchAll(/\]\(([\w./-]+)(#[\w-]+)?\)/g)].map((match) =>
      join(ROOT, dirname(page), match[1]),
    ),
  );
  expect(links.length).toBeGreaterThan(20);
  expect(links.filter((path) => !existsSync(path))).toEqual([]);
});
