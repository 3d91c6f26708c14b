import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

const forbid = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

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
    ignores: ['src/linux/ffi.ts'],
    rules: forbid({ regex: '^koffi$', message: 'The FFI lives in src/linux/ffi.ts.' }),
  },
);
