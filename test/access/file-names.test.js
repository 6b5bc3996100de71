import { posix, win32 } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isPlainName, offsetWithin } from '../../src/access/paths/file-names.ts';

test('a name that means something else on Windows is refused there, and only there', () => {
  const special = [
    'a\\b',
    'C:',
    'f:stream',
    'f::$DATA',
    'f.',
    'f ',
    '.. ',
    'NUL',
    'con.txt',
    'COM1 .a',
    'lpt²',
    'CONIN$',
    'a*',
  ];
  expect(special.filter((name) => isPlainName(name, 'win32'))).toEqual([]);
  expect(special.filter((name) => !isPlainName(name, 'linux'))).toEqual([]);
  expect(['console.js', 'null', 'com10', '.env', 'a b', 'a~1'].filter((name) => !isPlainName(name, 'win32'))).toEqual(
    [],
  );
});

test.each([
  ['linux', posix, ['/']],
  ['win32', win32, ['C:\\', 'c:/', 'D:\\', '\\\\server\\share\\']],
])('on %s, a path is inside a folder when path.relative says so', (platform, path, roots) => {
  const paths = fc
    .tuple(fc.constantFrom(...roots), fc.array(fc.constantFrom('a', 'A', 'ab', '..a'), { maxLength: 3 }))
    .map(([root, steps]) => path.join(root, ...steps));
  const agrees = fc.property(paths, paths, (dir, file) => {
    const steps = path.relative(dir, file);
    const offset = offsetWithin(dir, file, platform);
    const isOutside = steps.split(path.sep)[0] === '..' || path.isAbsolute(steps);
    expect(offset < 0 ? undefined : file.slice(offset)).toBe(isOutside ? undefined : steps);
  });
  fc.assert(agrees, { seed: 1, numRuns: 2000 });
});
