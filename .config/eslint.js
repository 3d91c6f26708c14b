import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

const forbid = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

// The folders of src/, from the top. Each imports only from those below it, types too.
const LAYERS = ['cli', 'tools', 'launch', 'output', 'core', 'policy', 'host', 'util'];

const directions = LAYERS.slice(1).map((folder, index) => {
  const pattern = {
    regex: `^(\\.\\./)+(${LAYERS.slice(0, index + 1).join('|')})/`,
    message: 'That is against the direction of imports: see docs/architecture.md.',
  };
  return {
    files: [`src/${folder}/**/*.ts`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns: [pattern] }] },
  };
});

export default ts.config(
  { ignores: ['dist/'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts', 'plugins/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: process.cwd() } },
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  {
    files: ['plugins/**/*.ts'],
    rules: forbid({
      regex: '^(?!dino-numa$|\\./)',
      message: "A built-in policy imports only the package's public entry.",
    }),
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/host/linux/ffi.ts'],
    rules: forbid({ regex: '^koffi$', message: 'The FFI lives in src/host/linux/ffi.ts.' }),
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/host/linux/**'],
    rules: forbid({ regex: '^koffi$|/linux/ffi\\.js$', message: 'Only src/host/linux calls the FFI.' }),
  },
  ...directions,
);
