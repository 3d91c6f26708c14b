import { dirname, isAbsolute, join } from 'node:path';
import { UserError } from '../util/errors.js';
import { parseConfigFile, type ConfigFile } from './file.js';
import { readTrusted } from './trust.js';

export interface Places {
  /** Undefined if it has been deleted. */
  readonly workingDirectory: string | undefined;
  readonly environment: NodeJS.ProcessEnv;
  readonly siteDirectory: string;
}

export interface FoundFiles {
  /** The project's, the user's and the site's, as far as they exist. */
  readonly files: ConfigFile[];
  readonly warnings: string[];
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

export async function findConfigFiles({
  workingDirectory,
  environment,
  siteDirectory,
}: Places): Promise<FoundFiles> {
  const { HOME, XDG_CONFIG_HOME } = environment;
  const userPaths = [
    ...inDirectory(XDG_CONFIG_HOME || (HOME && join(HOME, '.config')), withExtensions('dino/config')),
    ...inDirectory(HOME, RC_NAMES),
  ];
  const projectPaths = (workingDirectory === undefined ? [] : upwardsFrom(workingDirectory))
    .flatMap((directory) => inDirectory(directory, PROJECT_NAMES))
    .filter((path) => !userPaths.includes(path));

  const found: FoundFiles = { files: [], warnings: [] };
  for (const paths of [projectPaths, userPaths, inDirectory(siteDirectory, withExtensions('config'))]) {
    for (const path of paths) {
      const candidate = readTrusted(path);
      if (candidate && 'owner' in candidate) {
        if (!path.endsWith('/package.json'))
          found.warnings.push(`ignoring ${path}: it belongs to another user (uid ${candidate.owner})`);
      } else if (candidate) {
        if (/\.([cm]?js|ts)$/.test(path))
          throw new UserError(
            `${path}: dino does not run config files. Write it as .dinorc.yaml ("dino init config").`,
          );
        const file = await parseConfigFile(path, candidate.bytes);
        if (file && found.files.push(file)) break;
      }
    }
  }
  return found;
}
