import { expect, test } from 'vitest';
import { start } from '../../support/index.js';

test('a use of something unsupported is logged once, even if the guest catches the error', async () => {
  const interp = await start();
  const use = `try { require('dgram').createSocket('udp4') } catch (error) { error.code }`;
  await interp.eval(`void require('dgram')`);
  expect(interp.supervisor.errors()).toBe('');
  expect([await interp.eval(use), await interp.eval(use)]).toEqual(['ERR_UNSUPPORTED', 'ERR_UNSUPPORTED']);
  expect(interp.supervisor.errors()).toBe(
    'the guest used "dgram.createSocket", which a safe interpreter does not support',
  );
});

test('constants have their values, and what a build of Node may lack is not there', async () => {
  const interp = await start();
  expect(
    await interp.eval(`[require('http2').constants.HTTP2_HEADER_PATH, require('cluster').workers, typeof require('v8').promiseHooks,
      typeof require('inspector').Session, require('inspector').url(), typeof require('trace_events').createTracing]`),
  ).toEqual([':path', {}, 'undefined', 'undefined', undefined, 'undefined']);
});

test("a module that is Node's own has the exports of this Node, and no stub for one that it has dropped", async () => {
  const interp = await start();
  for (const name of ['assert', 'buffer', 'fs', 'fs/promises', 'stream', 'stream/promises', 'url', 'util', 'zlib'])
    expect(await interp.eval(`Object.keys(require('${name}')).sort()`), name).toEqual(
      Object.keys(process.getBuiltinModule(name)).sort(),
    );
  expect(await interp.eval(`typeof require('url').URLPattern`)).toBe('undefined');
});
