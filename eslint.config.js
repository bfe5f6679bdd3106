import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** A folder of src/ may import only from those before it. */
const LAYERS = [
  'msgpack',
  'rules',
  'causes',
  'scratch',
  'files',
  'schema',
  'storage',
  'server',
  'audit',
  'migrate',
  'report',
  'runbook',
  'cli',
];

const mayNotImport = (files, layers) => ({
  files,
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^\\.\\.?/(.*/)?(${layers.join('|')})/`,
            message: 'Imports point down the layers only; see docs/architecture.md.',
          },
        ],
      },
    ],
  },
});

export default defineConfig(
  { ignores: ['dist', 'fixtures'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { complexity: ['error', 15], 'no-nested-ternary': 'error' } },
  {
    files: ['**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/unbound-method': 'off' },
  },
  LAYERS.map((layer, i) => mayNotImport([`src/${layer}/**`], [...LAYERS.slice(i + 1), 'commands'])),
  mayNotImport(['src/{errors,escape,package-file,shortcuts,suggest,util}.ts'], LAYERS),
);
