// What a user may have said about a rank's CPUs, threads and memory. dino overrides none of it at launch.
import { accessSync, constants } from 'node:fs';
import type { Rank } from '../../shares/rank.js';
import { minBy } from '../../../util/collections.js';
import { listDirectory, readText } from '../files.js';
import { GPU_DEVICE } from '../gpus.js';
import type { Variables } from '../../shares/launchers.js';

const BINDING_FLAG =
  /^--?(bind-to(-\w+)?|binding|membind|cpu-(set|list)|slot-list|cpus-per-(proc|rank)|rf|rankfile|npersocket|ppr|by(core|socket)|cpu[-_]b(ind?)?|hint)$/;
const BINDING_PARAMETER =
  /^(\w+_MCA_)?(hwloc_(base|default)_(binding_policy|bind_to_\w+|cpu_set|cpu_list|slot_list)|rmaps_base_cpus_per_\w+|rmaps_ppr_(pattern|n_persocket)|\w*rank_?file\w*|bindto)$/;
const MAPPING = /^(--?map-by|(\w+_MCA_)?(mapby|rmaps_(base|default)_mapping_policy))$/;
/** A mapping that only deals the ranks to hosts leaves the binding to the launcher. */
const AMONG_HOSTS = /^(node|slot|ppr:\d+:node)?(:(oversubscribe|nooversubscribe|span|nolocal))*$/i;
const BINDING_VARIABLE =
  /^(HYDRA_(BINDING|MAPPING)|I_MPI_PIN(_(DOMAIN|PROCESSOR_\w*LIST|PROCS|ORDER|CELL|MODE))?)$/;

/** The option, parameter or variable that binds the ranks. */
export function bindingAmong(
  settings: Iterable<readonly [name: string, value?: string]>,
): string | undefined {
  for (const [name, value = ''] of settings) {
    const isMapping = MAPPING.test(name) && !AMONG_HOSTS.test(value);
    if (isMapping || [BINDING_FLAG, BINDING_PARAMETER, BINDING_VARIABLE].some((kind) => kind.test(name)))
      return name;
  }
  return undefined;
}

export const bindingInVariables = (variables: Variables): string | undefined =>
  bindingAmong(Object.entries(variables));

const PARAMETER_FILES =
  /^(OMPI|PRTE|PMIX)_MCA_mca_(base_)?(param_files|envar_file_prefix|param_file_prefix)$/;

/** Open MPI's files in the user's home, and those that variables name. Those of the installation hold the site's defaults. */
export function bindingInOpenMpiFiles(variables: Variables): string | undefined {
  const inHome = ['.openmpi', '.prte'].map((name) => `${variables.HOME}/${name}/mca-params.conf`);
  const named = Object.entries(variables).flatMap(([name, list = '']) =>
    PARAMETER_FILES.test(name) ? list.split(/[,:]/) : [],
  );
  const text = [...inHome, ...named].map((path) => readText(path));
  const lines = text.join('\n').matchAll(/^\s*(\w+)\s*=\s*(\S*)/gm);
  return bindingAmong([...lines].map(([, name, value]) => [name!, value]));
}

/** Those that give threads CPUs by number. `OMP_PLACES=cores` and its like choose from the mask, and so from the share. */
const THREAD_BINDINGS = { OMP_PLACES: /^\W*\d/, GOMP_CPU_AFFINITY: /\d/, KMP_AFFINITY: /proclist|norespect/ };

export const threadBindingIn = (variables: Variables): string | undefined =>
  Object.entries(THREAD_BINDINGS).find(([name, value]) => value.test(variables[name] ?? ''))?.[0];

const THREAD_COUNTS = ['OMP', 'MKL', 'OPENBLAS', 'GOTO', 'BLIS', 'NUMBA', 'NUMEXPR', 'JULIA', 'RAYON'];

/** The largest. A library that is held to one thread says nothing about the program's own. */
export function threadCountIn(variables: Variables): Rank['threads'] {
  const counts = THREAD_COUNTS.flatMap((library) => {
    const variable = `${library}_NUM_THREADS`;
    const count = Number(/^\s*(\d{1,6})\s*(,|$)/.exec(variables[variable] ?? '')?.[1]);
    return count > (library === 'OMP' ? 0 : 1) ? { count, variable } : [];
  });
  return minBy(counts, ({ count }) => -count);
}

const GPU_LISTS = /^((CUDA|ROCR|HIP)_VISIBLE_DEVICES|ZE_AFFINITY_MASK|SLURM_(STEP|JOB)_GPUS)$/;

/** access(2) asks the cgroup's device controller too, and unlike an open it does not wake the device. */
function mayOpen(device: string): boolean {
  try {
    accessSync(device, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Which GPU a rank will open is not known before it does, so this is whether it could open any. */
export function mayUseGpu(variables: Variables): boolean {
  const lists = Object.entries(variables).flatMap(([name, list]) => (GPU_LISTS.test(name) ? [list] : []));
  if (lists.length > 0) return lists.some((list) => list && !/^(-1|NoDevFiles)$/.test(list));
  // SLURM names the GPUs that it grants. The others' devices are there, but closed to the job.
  if (variables.SLURM_JOB_ID) return false;
  return ['/dev', '/dev/dri']
    .flatMap((directory) => listDirectory(directory).map((name) => `${directory}/${name}`))
    .some((path) => GPU_DEVICE.test(path) && mayOpen(path));
}
