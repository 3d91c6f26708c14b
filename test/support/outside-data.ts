import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './project.js';

/** A folder of other people's test data, which is kept beside the checkout. Undefined, with a message, if absent. */
export function outsideData(folder: string) {
  const path = join(root, '../shared', folder);
  if (existsSync(path)) return path;
  process.stderr.write(`Skipping the tests that read ${path}: it is not there\n`);
  return undefined;
}
