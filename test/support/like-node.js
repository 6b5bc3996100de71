import { createRequire } from 'node:module';
import { Supervisor } from 'safe-interp';
import { afterAll, beforeAll, expect, test } from 'vitest';

const ATTEMPT = 'const attempt = (act) => { try { return act() } catch (error) { return [error.name, error.code] } };';
const AsyncFunction = (async () => {}).constructor;

/** Runs each function body in one interpreter and in this Node, where it must give the same. */
export function testLikeNode(prelude, bodies) {
  let supervisor;
  let interp;
  beforeAll(async () => void (interp = await (supervisor = new Supervisor()).create()));
  afterAll(() => supervisor.close());
  test.each(Object.entries(bodies))('%s: as in Node', async (_name, body) => {
    const code = `${ATTEMPT} ${prelude}; ${body}`;
    const expected = await new AsyncFunction('require', code)(createRequire(import.meta.url));
    expect(await interp.eval(`(async () => { ${code} })()`)).toEqual(expected);
  });
}
