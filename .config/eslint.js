import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

const forbid = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

// The folders of src/ from which each may import, types too. All may import from util/.
const MAY_IMPORT = {
  util: [],
  bytecode: [],
  topology: [],
  decode: [],
  policy: [],
  shares: ['topology'],
  host: ['policy', 'shares', 'topology'],
  config: ['policy', 'shares', 'topology'],
  memory: ['config', 'host', 'topology'],
  supervisor: ['config', 'host', 'memory', 'policy', 'shares', 'topology'],
  linux: ['config', 'decode', 'host', 'shares', 'topology'],
  isolation: ['config', 'linux', 'policy'],
  recording: ['config', 'host', 'policy', 'topology'],
  profile: ['host', 'linux', 'memory', 'recording', 'topology'],
  simulator: ['config', 'host', 'policy', 'recording', 'supervisor', 'topology'],
  experiments: ['config', 'linux', 'recording', 'topology'],
  doctor: ['config', 'host', 'linux', 'memory', 'topology'],
  report: [
    'config',
    'doctor',
    'experiments',
    'host',
    'linux',
    'memory',
    'policy',
    'recording',
    'shares',
    'simulator',
    'topology',
  ],
  session: [
    'config',
    'host',
    'isolation',
    'linux',
    'policy',
    'profile',
    'recording',
    'report',
    'shares',
    'supervisor',
    'topology',
  ],
  advice: ['config', 'policy', 'recording', 'report', 'shares', 'simulator', 'supervisor', 'topology'],
  slurm: ['config', 'linux', 'policy', 'report', 'session'],
  launch: [
    'config',
    'isolation',
    'linux',
    'recording',
    'session',
    'shares',
    'slurm',
    'supervisor',
    'topology',
  ],
};
const FOLDERS = [...Object.keys(MAY_IMPORT), 'commands'];

const directions = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const others = FOLDERS.filter((other) => ![folder, 'util', ...allowed].includes(other));
  const pattern = {
    regex: `^(\\.\\./)+(${others.join('|')})/`,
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
