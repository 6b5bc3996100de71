import { join } from 'node:path';
import { expect, test } from 'vitest';
import { projectsWithMember } from '../../src/access/packages/workspaces.ts';
import { folder } from '../support/index.js';

const npm = (...workspaces) => ({ 'package.json': { workspaces } });
const pnpm = (text) => ({ 'pnpm-workspace.yaml': text });

test.each([
  [npm('./packages/*/'), ['packages/a'], ['packages', 'packages/a/b', 'packages/.a', 'other/a']],
  [npm('**/plugin-*', '!old/**'), ['plugin-a', 'a/b/plugin-c'], ['a/b', 'old/plugin-a', 'node_modules/plugin-a']],
  [npm('{apps,libs/{a,b}}/v?'), ['apps/v1', 'libs/b/v2'], ['libs/v1', 'apps/v10']],
  [npm('*', '![ab]'), [], ['a']],
  [{ 'package.json': { workspaces: { packages: ['a'] } } }, ['a'], ['b']],
  [
    pnpm(`packages:\r\n  # - c\r\n  - a/* # b\r\n  - "my libs/*"\r\n  - '!**/test/**'\r\nother:\r\n  - d\r\n`),
    ['a/x', 'my libs/x'],
    ['a/test', 'b', 'c', 'd'],
  ],
  [pnpm('catalog:\n  a: 1\npackages:\n- b\n- c/*'), ['b', 'c/d'], ['a']],
  [pnpm(`packages: [a, 'b/*',\n  "c"]`), ['a', 'b/x', 'c'], ['b']],
  [pnpm('onlyBuiltDependencies:\n  - a'), [], ['a']],
  // Each would take years without the bound.
  [npm('{a,b}'.repeat(60)), [], ['c']],
  [npm(`${'*a'.repeat(60)}b`), [], ['a'.repeat(200)]],
])('the members of project %#', (files, members, others) => {
  const root = folder(files);
  const isMember = (path) => projectsWithMember(join(root, path)).includes(root);
  expect([...members, ...others].filter(isMember)).toEqual(members);
});
