import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { Paths } from '../../src/adapters/paths.ts';

test('a remembered path does not keep the message that it was found in', () => {
  setFlagsFromString('--expose-gc');
  const gc = runInNewContext('gc');
  const used = () => (gc(), process.memoryUsage().heapUsed);
  const paths = new Paths();
  paths.setFolders([['/home/me/app', '/$p_project']]);
  const before = used();
  for (let count = 0; count < 100; count++) paths.messageToGuest(`no /home/me/app/${count}.js ${'a'.repeat(2 ** 20)}`);
  expect(used() - before).toBeLessThan(20 * 2 ** 20);
  expect(paths.toGuest('/home/me/app/1.js')).toBe('/$p_project/1.js');
});
