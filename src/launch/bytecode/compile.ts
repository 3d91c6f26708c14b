// `dino __compile`: writes the bytecode. It starts through bin/dino, so that it has the supervisor's Node and flags.
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { filesOf, scriptOf } from './script.js';

for (const entry of ['supervisor.cjs', 'hook.cjs']) {
  const { body, bytecode } = filesOf(join(__dirname, entry));
  setFlagsFromString('--no-lazy');
  const script = scriptOf(body);
  setFlagsFromString('--lazy');
  writeFileSync(`${bytecode}.part`, script.createCachedData());
  renameSync(`${bytecode}.part`, bytecode);
}
