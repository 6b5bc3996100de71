// ESLint runs in the host, and a published plugin's rule in an interpreter. ESLint cannot wait for a promise.
import { Linter } from 'eslint';
import { lend, Supervisor } from 'safe-interp';

const supervisor = new Supervisor();
const interp = await supervisor.create({ packages: ['eslint-plugin-no-only-tests'], limits: { timeMs: 5000 } });
const { meta, create } = interp.importSync('eslint-plugin-no-only-tests').rules['no-only-tests'];

// The rule gets as much of ESLint's context as it needs. Its visitors, and the `fix` of a report, are synchronous.
const rule = {
  meta,
  create: (context) =>
    create({
      options: context.options,
      report: ({ node, message, fix }) =>
        context.report({ loc: node.loc, message, fix: fix && ((fixer) => fix(lend(fixer, ['removeRange']))) }),
    }),
};

const config = { plugins: { guest: { rules: { rule } } }, rules: { 'guest/rule': ['error', { fix: true }] } };
const code = `it.only('adds', () => {});`;
console.log(new Linter().verify(code, config)[0].message); // it.only not permitted
console.log(new Linter().verifyAndFix(code, config).output); // it('adds', () => {});

await supervisor.close();
