import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

const forbid = (folders) => ({
  'no-restricted-imports': [
    'error',
    {
      patterns: [
        { regex: `^(\\.\\./)+(src/)?(${folders})/`, message: 'Imports point one way; see docs/architecture.md.' },
      ],
    },
  ],
});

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
  { files: ['src/{access,wire}/**'], rules: forbid('supervisor|mediator|process|cli|adapters') },
  { files: ['src/{mediator,process}/**'], rules: forbid('supervisor|cli|adapters') },
  { files: ['src/{cli,adapters}/**'], rules: forbid('supervisor|mediator|wire') },
  { files: ['worker/**'], rules: forbid('supervisor|mediator|process|access|cli|adapters') },
];
