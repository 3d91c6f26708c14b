// Fits an installation to its machine. The build runs this, and so does npm when it has installed the package.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** For a machine whose `env` may not understand the script's first line, or might change the job's signals. */
export function usePlainShell(script) {
  writeFileSync(script, readFileSync(script, 'utf8').replace(/^.*/, '#!/bin/sh'));
}

/** Where this fails, as for another processor's Node, the supervisor compiles its code as it runs. */
export const compileBytecode = (dino) => void spawnSync(dino, ['__compile'], { stdio: 'ignore' });

function hasGnuEnv() {
  try {
    return String(execFileSync('/usr/bin/env', ['-S', '--version'], { stdio: 'pipe' })).includes('GNU');
  } catch {
    return false;
  }
}

export function fit() {
  const inPackage = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
  if (!hasGnuEnv()) usePlainShell(inPackage('bin/dino'));
  if (!existsSync(inPackage('dist'))) return;
  // dino runs on this Node, whichever comes first on a job's PATH.
  rmSync(inPackage('dist/node'), { force: true });
  symlinkSync(process.execPath, inPackage('dist/node'));
  compileBytecode(inPackage('bin/dino'));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) fit();
