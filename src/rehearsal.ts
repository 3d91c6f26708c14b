// bin/dino runs this before it gives its process up to Node. With the FFI and a script that compiles, dino can start
// the job itself whatever else fails. This is on every job's path, so it loads nothing more.
import { readFileSync, writeSync } from 'node:fs';
import { Script } from 'node:vm';
import { endProcess } from './linux/process.js';
import { packageFile } from './util/paths.js';

new Script(readFileSync(packageFile('dist/main.cjs'), 'latin1'));
writeSync(1, '\nready');
endProcess({ code: 0 });
