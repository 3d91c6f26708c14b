import { homedir } from 'node:os';
import { UserError } from './errors.js';

/** A value for HOME that stands for none. */
export const NO_HOME = '/nonexistent';

/** Undefined for a user with neither HOME nor a passwd entry, as in many containers. */
export function homeDirectory(): string | undefined {
  try {
    return ['', NO_HOME].includes(homedir()) ? undefined : homedir();
  } catch {
    return undefined;
  }
}

function homeOf(user: string): string | undefined {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  return spawnSync('getent', ['passwd', user], { encoding: 'utf8' }).stdout?.split(':')[5];
}

/** Expands `~` and `~user` as a shell does, which no shell has done in a config file or after `--flag=`. */
export function expandHome(path: string): string {
  const [, user, rest = ''] = /^~(\w[\w.-]*)?(\/.*)?$/s.exec(path) ?? [undefined, null];
  if (user === null) return path;
  const home = user === undefined ? homeDirectory() : homeOf(user);
  if (home !== undefined) return home + rest;
  if (user !== undefined) return path;
  throw new UserError(`${path} needs a home directory, and you have none. Set HOME, or give the whole path.`);
}
