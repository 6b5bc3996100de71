import { join } from 'node:path';
import { ESLint } from 'eslint';
import { expect, test } from 'vitest';
import { ROOT } from './support/index.js';

const eslint = new ESLint({ cwd: ROOT, ruleFilter: ({ ruleId }) => ruleId.startsWith('imports/') });

// Each text is linted in place of the file's own. src/access/grants.ts imports src/access/refusal.ts.
test.each([
  ['src/access/refusal.ts', "import '../errors.js'", []],
  ['src/access/refusal.ts', "import './grants.js'", ['no-circles']],
  ['src/access/refusal.ts', "import type { Grants } from './grants.js'", ['no-circles']],
  ['src/access/refusal.ts', "export type * from './grants.js'", ['no-circles']],
  ['src/access/refusal.ts', "type Grants = import('./grants.js').Grants", ['no-circles']],
  ['src/cli/doctor.ts', "import '../internal.js'", []],
  ['src/cli/run.ts', "import '../internal.js'", ['directions']],
  ['src/adapters/new.ts', "import type { Grants } from '../access/grants.js'", ['directions']],
  ['src/process/new.ts', "await import('../../worker/safe.js')", ['directions']],
  ['src/unlisted/new.ts', "import '../errors.js'", ['directions']],
  ['worker/runtime/new.ts', "import '../builtins/any.js'", ['directions']],
])('in %s, `%s` breaks the rules %j', async (file, text, rules) => {
  const [{ messages }] = await eslint.lintText(text, { filePath: join(ROOT, file) });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(rules.map((rule) => `imports/${rule}`));
});
