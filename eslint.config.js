import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';
import imports from './scripts/lint/imports.js';

const BASE = ['src/common/', 'src/errors.ts'];
const PUBLIC = ['src/index.ts', 'src/tooling.ts', 'src/common/'];
const BELOW_MEDIATOR = ['src/confinement/', 'src/system/', 'src/access/', 'src/wire/', ...BASE];

/** What each folder or file may import, besides itself. Imports point one way: see docs/architecture.md. */
const MAY_IMPORT = {
  'src/cli/': PUBLIC,
  'src/cli/start.ts': ['src/cli/', 'src/process/head-start.ts'],
  'src/cli/doctor.ts': ['src/cli/', 'src/internal.ts', ...PUBLIC],
  'src/cli/mkindex.ts': ['src/cli/', 'src/internal.ts', ...PUBLIC],
  'src/adapters/': PUBLIC,
  'src/index.ts': ['src/supervisor/', 'src/mediator/', 'src/access/', ...BASE],
  'src/tooling.ts': ['src/supervisor/', 'src/mediator/', 'src/access/', ...BASE],
  'src/library.ts': PUBLIC,
  'src/internal.ts': ['src/mediator/', 'src/process/'],
  'src/supervisor/': ['src/mediator/', 'src/process/', ...BELOW_MEDIATOR],
  'src/mediator/': BELOW_MEDIATOR,
  'src/process/': BELOW_MEDIATOR,
  'src/confinement/': ['src/system/', ...BASE],
  'src/system/': BASE,
  'src/access/': ['src/wire/', 'src/system/shortage.ts', ...BASE],
  'src/wire/': BASE,
  'src/common/': [],
  'src/errors.ts': [],

  // The entry points, which put the folders below together.
  'worker/': ['src/wire/', ...BASE],
  'worker/outer/': ['worker/guards/', 'src/wire/', ...BASE],
  'worker/adapters/': ['src/common/'],
  'worker/program/': ['src/common/'],
  'worker/builtins/': ['worker/runtime/', 'worker/guards/', 'src/wire/'],
  'worker/runtime/': ['worker/guards/', 'src/wire/'],
  'worker/guards/': ['src/wire/'],
};

export default [
  { ignores: ['dist/', 'test/release/fixtures/'] },
  js.configs.recommended,
  ...typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }] },
  },
  // A sourced file's last expression is its value.
  { files: ['docs/examples/**'], rules: { '@typescript-eslint/no-unused-expressions': 'off' } },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['{src,worker}/**/*.ts'],
    plugins: { imports },
    rules: { 'imports/no-circles': 'error', 'imports/directions': ['error', MAY_IMPORT] },
  },
];
