import { fileURLToPath } from 'node:url';
import { packageFile } from '../../util/paths.js';

const hook = (name: string): string => fileURLToPath(packageFile(`templates/hooks/${name}`));

/** The scripts through which launchers reach dino from other hosts. They run from where dino is installed. */
export const HOOKS = {
  srunTaskProlog: hook('srun-task-prolog'),
  srunStandIn: hook('path/srun'),
  remoteJoin: hook('remote-join'),
  hydraAgent: hook('hydra-agent'),
};

/** On an srun that got no task prolog: why not, for the supervisor to tell. */
export const UNMANAGED_VARIABLE = 'SLURM_DINO_UNMANAGED';

/** Whether a launcher's arguments already put each rank under `dino run`. */
export const wrapsRanks = (args: readonly string[]): boolean =>
  args.some((arg, index) => /(^|\/)dino$/.test(arg) && args[index + 1] === 'run');
