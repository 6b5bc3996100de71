// Writes worker/builtins/node-facts.json: the exports and constants of the Node that a guest's `process` claims
// to be. Run it with that Node. A newer one's exports would get stand-ins, and fool packages that test for them.
import { writeFileSync } from 'node:fs';
import { builtinModules, createRequire } from 'node:module';

if (!process.version.startsWith('v20.18.')) throw new Error('run this with Node 20.18');
const require = createRequire(import.meta.url);
const exportNames = {};
for (const name of [...builtinModules.filter((id) => !/^_|^sys$/.test(id)), 'test', 'test/reporters']) {
  const descriptors = Object.entries(Object.getOwnPropertyDescriptors(require(`node:${name}`)));
  const isWanted = ([key, { enumerable, value, get }]) =>
    enumerable && !key.startsWith('_') && (get || Object(value) === value);
  exportNames[name] = descriptors
    .filter(isWanted)
    .map(([key]) => key)
    .join(' ');
}
// A host that has this module lets a guest import it.
exportNames.sqlite = 'DatabaseSync StatementSync backup';

const errors = Object.fromEntries(
  [...require('util').getSystemErrorMap()].map(([errno, [code, text]]) => [code, [errno, text]]),
);
const constants = Object.fromEntries(['os', 'zlib', 'fs'].map((name) => [name, require(name).constants]));
const facts = Object.entries({ exportNames, builtinModules, errors, ...constants });
const lines = facts.map(([name, value]) => `  "${name}": ${JSON.stringify(value)}`);
writeFileSync(new URL('../worker/builtins/node-facts.json', import.meta.url), `{\n${lines.join(',\n')}\n}\n`);
