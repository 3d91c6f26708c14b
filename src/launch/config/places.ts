// Where config files may be.
import { dirname, isAbsolute, join } from 'node:path';

export interface Places {
  /** Undefined if it has been deleted. */
  readonly workingDirectory: string | undefined;
  readonly environment: NodeJS.ProcessEnv;
  readonly siteDirectory: string;
}

export const SITE_DIRECTORY = '/etc/dino';

export function usualPlaces(): Places {
  const places = { environment: process.env, siteDirectory: SITE_DIRECTORY };
  try {
    return { ...places, workingDirectory: process.cwd() };
  } catch {
    return { ...places, workingDirectory: undefined };
  }
}

const withExtensions = (stem: string): string[] =>
  ['.yaml', '.yml', '.json'].map((extension) => stem + extension);
const RC_NAMES = ['.dinorc', ...withExtensions('.dinorc')];
const SCRIPT_NAMES = ['.dinorc', 'dino.config'].flatMap((stem) =>
  ['.js', '.cjs', '.mjs', '.ts'].map((extension) => stem + extension),
);
const PROJECT_NAMES = [...RC_NAMES, ...withExtensions('dino.config'), 'package.json', ...SCRIPT_NAMES];

const upwardsFrom = (directory: string): string[] =>
  directory === '/' ? ['/'] : [directory, ...upwardsFrom(dirname(directory))];
const inDirectory = (directory: string | undefined, names: readonly string[]): string[] =>
  directory && isAbsolute(directory) ? names.map((name) => join(directory, name)) : [];

/** The candidates for the project's file, the user's and the site's. */
export function configPathsIn({ workingDirectory, environment, siteDirectory }: Places): string[][] {
  const { HOME, XDG_CONFIG_HOME } = environment;
  const userPaths = [
    ...inDirectory(XDG_CONFIG_HOME || (HOME && join(HOME, '.config')), withExtensions('dino/config')),
    ...inDirectory(HOME, RC_NAMES),
  ];
  const projectPaths = (workingDirectory === undefined ? [] : upwardsFrom(workingDirectory))
    .flatMap((directory) => inDirectory(directory, PROJECT_NAMES))
    .filter((path) => !userPaths.includes(path));
  return [projectPaths, userPaths, inDirectory(siteDirectory, withExtensions('config'))];
}
