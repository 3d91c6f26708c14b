import { fileURLToPath } from 'node:url';
import { packageFile } from '../util/paths.js';

const hook = (name: string): string => fileURLToPath(packageFile(`templates/hooks/${name}`));

/** The scripts through which launchers reach dino on other hosts. They run from where dino is installed. */
export const HOOKS = {
  srunTaskProlog: hook('srun-task-prolog'),
  remoteJoin: hook('remote-join'),
  hydraAgent: hook('hydra-agent'),
};

/** Whether a launcher's arguments already put each rank under `dino run`. */
export const wrapsRanks = (args: readonly string[]): boolean =>
  args.some((arg, index) => /(^|\/)dino$/.test(arg) && args[index + 1] === 'run');
