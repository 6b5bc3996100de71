// Writes worker/builtins/node-facts.json: the exports and constants of the Node that a guest's `process` claims
// to be. Run it with that Node. A newer one's exports would get stand-ins, and fool packages that test for them.
import { writeFileSync } from 'node:fs';
import { builtinModules, createRequire } from 'node:module';
import { isDeepStrictEqual } from 'node:util';

if (!process.version.startsWith('v20.18.')) throw new Error('run this with Node 20.18');
const require = createRequire(import.meta.url);
/** Every guest that loads a built-in gets the list, so large values are left to their own modules. */
const mostBytes = (name) => (name === 'http2' ? 10_000 : 600);
const exportNames = {};
const exportData = {};

function asJson(value, most) {
  try {
    const json = JSON.stringify(value);
    const copy = JSON.parse(json);
    const isBare = Object(value) === value && Object.getPrototypeOf(value) === null;
    return json.length < most && isDeepStrictEqual(copy, isBare ? { ...value } : value) ? json : null;
  } catch {
    return null;
  }
}

for (const name of [...builtinModules.filter((id) => !/^_|^sys$/.test(id)), 'sea', 'test', 'test/reporters']) {
  const exports = require(`node:${name}`);
  const keys = Object.keys(exports).filter((key) => !key.startsWith('_'));
  const isFunction = (key) => typeof exports[key] === 'function';
  exportNames[name] = keys.filter(isFunction).join(' ');
  // A guest's have all their data, of which there is much, or which depends on the machine.
  if (/^(constants|module|process|zlib)$/.test(name)) continue;
  const data = keys.filter((key) => !isFunction(key)).map((key) => [key, asJson(exports[key], mostBytes(name))]);
  if (data.length > 0) exportData[name] = Object.fromEntries(data);
}
// A host that has this module lets a guest import it.
exportNames.sqlite = 'DatabaseSync StatementSync backup';

const errors = Object.fromEntries(
  [...require('util').getSystemErrorMap()].map(([errno, [code, text]]) => [code, [errno, text]]),
);
const facts = Object.entries({ exportNames, exportData, builtinModules, errors });
const lines = facts.map(([name, value]) => `  "${name}": ${JSON.stringify(value)}`);
writeFileSync(new URL('../worker/builtins/node-facts.json', import.meta.url), `{\n${lines.join(',\n')}\n}\n`);
