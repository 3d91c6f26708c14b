import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeOf, UserError } from '../util/errors.js';
import { packageFile } from '../util/paths.js';

const readTemplate = (name: string): string => readFileSync(packageFile(`templates/${name}`), 'utf8');

/** Never over another file. */
function writeNew(path: string, content: string, makesDirectories = false): void {
  try {
    if (makesDirectories) mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { flag: 'wx' });
  } catch (error) {
    throw new UserError(
      codeOf(error) === 'EEXIST'
        ? `${path} exists already, and was left as it is. Give another path, or remove it.`
        : `${path} cannot be written (${codeOf(error)}). Give a path in a directory that exists and that you may write to.`,
    );
  }
}

export const writeTemplate = (template: string, path: string): void => writeNew(path, readTemplate(template));

/** Lmod and Environment Modules both read Tcl. Lmod takes a name that ends in .lua for Lua. */
export function writeModulefile(path: string, version: string): void {
  const isLua = path.endsWith('.lua');
  const directory = fileURLToPath(packageFile('bin')).replace(isLua ? /["\\]/g : /["\\$[\]]/g, '\\$&');
  const values: Record<string, string> = { BIN: directory, VERSION: version };
  const template = readTemplate(isLua ? 'modulefile.lua' : 'modulefile');
  writeNew(
    path,
    template.replace(/@([A-Z]+)@/g, (_, key: string) => values[key]!),
    true,
  );
}
