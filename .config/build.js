// One file for each entry. The wrapper starts beside the job's own start-up, when loading a hundred modules is slowest.
import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build, transform } from 'esbuild';
import { fit } from '../bin/lib/fit.js';

// These are small once what dino does not use is left out, and slow to load whole.
const INLINED = ['valibot', 'fastest-levenshtein'];
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

const shared = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  packages: 'external',
  tsconfig: 'src/tsconfig.json',
  outdir: 'dist',
  logLevel: 'warning',
};

rmSync('dist', { recursive: true, force: true });
await Promise.all([
  // These are on a job's path, and CommonJS starts sooner.
  build({
    ...shared,
    entryPoints: {
      main: 'src/cli/main.ts',
      preflight: 'src/launch/preflight.ts',
      supervisor: 'src/launch/bytecode/run.ts',
      'supervisor.body': 'src/launch/session/main.ts',
      restore: 'src/launch/session/restore.ts',
      trial: 'src/host/linux/trial.ts',
      hook: 'src/launch/bytecode/run.ts',
      'hook.body': 'src/launch/hook.ts',
      compile: 'src/launch/bytecode/compile.ts',
    },
    format: 'cjs',
    outExtension: { '.js': '.cjs' },
    packages: 'bundle',
    external: Object.keys(dependencies).filter((name) => !INLINED.includes(name)),
    mainFields: ['module', 'main'],
    banner: { js: `'use strict';\nconst moduleUrl = require('node:url').pathToFileURL(__filename).href;` },
    define: { 'import.meta.url': 'moduleUrl' },
  }),
  build({
    ...shared,
    entryPoints: {
      cli: 'src/cli/cli.ts',
      'policy-worker': 'src/policy/isolation/worker.ts',
      'policy-check': 'src/policy/isolation/check.ts',
      stressor: 'src/tools/experiments/stressor.ts',
      mix: 'src/tools/experiments/mix.ts',
    },
    format: 'esm',
    // What a command imports on demand, such as the plotting library, stays out of the others.
    splitting: true,
  }),
  build({
    ...shared,
    entryPoints: {
      index: 'src/index.ts',
      ...Object.fromEntries(
        ['dino', 'di-plain', 'di-migrate', 'traffic'].map((name) => [
          `plugins/${name}`,
          `plugins/${name}/index.ts`,
        ]),
      ),
    },
    format: 'esm',
  }),
]);

// These run as scripts, which have no import(): see src/launch/bytecode/script.ts.
for (const body of ['dist/supervisor.body.cjs', 'dist/hook.body.cjs'])
  writeFileSync(body, readFileSync(body, 'utf8').replaceAll('await import(', 'await importModule('));

// The x86 decoder's tables of names take 10 MiB once loaded, and dino uses few of them.
const USED_TABLES = ['FlowControl', 'Mnemonic', 'OpAccess', 'OpKind', 'Register'];
const iced = readFileSync('node_modules/iced-x86/iced_x86.js', 'utf8').replace(
  /^module\.exports\.(\w+) = Object\.freeze\(\{[^]*?\}\);$/gm,
  (table, name) => (USED_TABLES.includes(name) ? table : ''),
);
writeFileSync('dist/iced.cjs', (await transform(iced, { minify: true, legalComments: 'none' })).code);
copyFileSync('node_modules/iced-x86/iced_x86_bg.wasm', 'dist/iced_x86_bg.wasm');

const licences = INLINED.map(
  (name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE.md`, 'utf8')}`,
);
licences.push(`iced-x86\n\n${readFileSync('node_modules/iced-x86/LICENSE.txt', 'utf8')}`);
writeFileSync('dist/inlined-licences.txt', licences.join('\n\n'));
fit();
