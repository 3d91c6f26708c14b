// bin/dino runs this, with a time limit, before it gives its process up to Node. With the FFI and a script that compiles,
// dino can start the job itself after any exception. So this tries what no exception would tell of: a file system that
// hangs, and a system call that is fatal. It is on every job's path, and loads little.
import { readFileSync, statSync, writeSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { Script } from 'node:vm';
import { configPathsIn, usualPlaces } from './config/places.js';
import { readTrusted } from './config/trust.js';
import { tryNeededCalls } from '../host/linux/needed-calls.js';
import { endProcess } from '../host/linux/process.js';
import { hasSeccompFilter } from '../host/linux/seccomp.js';
import { splitArguments } from '../util/job-arguments.js';
import { packageFile } from '../util/paths.js';

function touch(path: string): void {
  try {
    statSync(path, { throwIfNoEntry: false });
  } catch {
    // Any answer will do.
  }
}

/** More than the file means, which does no harm, and without the time that a YAML parser takes to load. */
function pathsNamedIn(config: string): string[] {
  try {
    const file = readTrusted(config);
    const text = file && 'bytes' in file ? file.bytes.toString().replaceAll('\0', '') : '';
    const values = text
      .replace(/(^|\s)#.*/g, '')
      .matchAll(/\b(?:record|placement|policy)["']?\s*:\s*["']?([^"',}\r\n]+)/g);
    return [...values].flatMap(([, value]) => {
      const path = value!.trim().replace(/^~(?=\/)/, process.env.HOME ?? '');
      return [path, resolve(dirname(config), path)];
    });
  } catch {
    return [];
  }
}

/** The last line is shown if this process dies. */
const announce = (step: string): void => void writeSync(1, `\n${step}`);

new Script(readFileSync(packageFile('dist/main.cjs'), 'latin1'));
if (hasSeccompFilter()) tryNeededCalls((call) => announce(`@a seccomp filter kills a process for ${call}.`));

const { DINO_RECORD = '', DINO_POLICY = '', DINO_PLACEMENT = '' } = process.env;
const values = splitArguments(process.argv.slice(3)).own.map((word) => word.replace(/^--[a-z-]+=/, ''));
announce('@the file system of a config file, a plugin or the recording gives no answer.');
// Reading the config files tries their own file systems.
const named = configPathsIn(usualPlaces()).flat().flatMap(pathsNamedIn);
for (const path of [...named, ...values, DINO_RECORD, DINO_POLICY, DINO_PLACEMENT]) touch(path);

announce('ready');
endProcess({ code: 0 });
