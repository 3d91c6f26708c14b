import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

const forbid = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

// The folders of src/ whose code each may import. Types may come from anywhere, and the helpers at the top of src/ go to all.
const MAY_IMPORT = {
  topology: [],
  policy: [],
  memory: [],
  config: ['policy'],
  supervisor: ['memory', 'policy', 'topology'],
  linux: ['config', 'topology'],
  recording: ['config', 'policy', 'topology'],
  simulator: ['recording', 'supervisor', 'topology'],
  report: ['config', 'linux', 'policy', 'recording', 'topology'],
  experiments: ['config', 'linux', 'recording'],
  session: ['linux', 'policy', 'recording', 'report', 'supervisor'],
  slurm: ['config', 'linux', 'policy', 'report', 'session'],
  launch: ['config', 'linux', 'recording', 'session', 'slurm', 'supervisor'],
};
const FOLDERS = [...Object.keys(MAY_IMPORT), 'commands'];

const directions = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const others = FOLDERS.filter((other) => other !== folder && !allowed.includes(other));
  const pattern = {
    regex: `^(\\.\\./)+(${others.join('|')})/`,
    allowTypeImports: true,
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
    ignores: ['src/linux/ffi.ts'],
    rules: forbid({ regex: '^koffi$', message: 'The FFI lives in src/linux/ffi.ts.' }),
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/linux/**'],
    rules: forbid({ regex: '^koffi$|/linux/ffi\\.js$', message: 'Only src/linux calls the FFI.' }),
  },
  ...directions,
);
