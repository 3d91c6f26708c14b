import { UserError } from '../../util/errors.js';
import { parseConfigFile, type ConfigFile } from './file.js';
import { configPathsIn, type Places } from './places.js';
import { readTrusted } from './trust.js';

export interface FoundFiles {
  /** The project's, the user's and the site's, as far as they exist. */
  readonly files: ConfigFile[];
  readonly warnings: string[];
}

export async function findConfigFiles(places: Places): Promise<FoundFiles> {
  const found: FoundFiles = { files: [], warnings: [] };
  for (const paths of configPathsIn(places)) {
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
