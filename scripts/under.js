// node scripts/under.js MECHANISM COMMAND…: runs a command, such as the tests, where interpreters get that mechanism.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { PLACES } from '../test/support/places.js';

const [mechanism, ...command] = process.argv.slice(2);
assert.ok(Object.hasOwn(PLACES, mechanism), `name one of ${Object.keys(PLACES).join(', ')}`);

function run(words, options) {
  const [file, ...args] = [...PLACES[mechanism], ...words];
  return spawnSync(file, args, options);
}

const library = JSON.stringify(fileURLToPath(new URL('../dist/index.cjs', import.meta.url)));
const ask = `new (require(${library}).Supervisor)().create().then(({ confinement }) => console.log(confinement.os))`;
const { stdout } = run([process.execPath, '-e', ask], { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });
assert.equal(stdout?.trim(), mechanism, `interpreters get ${stdout?.trim()} there, not ${mechanism}`);
process.exitCode = run(command, { stdio: 'inherit' }).status ?? 1;
