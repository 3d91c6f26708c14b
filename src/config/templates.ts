import { readFileSync, writeFileSync } from 'node:fs';
import { codeOf, UserError } from '../util/errors.js';
import { packageFile } from '../util/paths.js';

/** Copies a file of templates/, but never over another. */
export function writeTemplate(template: string, path: string): void {
  const content = readFileSync(packageFile(`templates/${template}`));
  try {
    writeFileSync(path, content, { flag: 'wx' });
  } catch (error) {
    throw new UserError(
      codeOf(error) === 'EEXIST'
        ? `${path} exists already, and was left as it is. Give another path, or remove it.`
        : `${path} cannot be written (${codeOf(error)}). Give a path in a directory that exists and that you may write to.`,
    );
  }
}
