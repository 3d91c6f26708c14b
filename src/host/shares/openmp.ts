// An OpenMP runtime binds each thread as it starts it, and so before that touches any memory.
import { fromMask, type CpuMask } from '../topology/cpu-set.js';

export const BINDING_VARIABLES = ['OMP_PLACES', 'OMP_PROC_BIND', 'GOMP_CPU_AFFINITY', 'KMP_AFFINITY'];

/** With no comma inside the braces, where a shell would expand them. So it may leave some of the CPUs out. */
function toPlace(mask: CpuMask): string {
  const cpus = fromMask(mask);
  const stride = cpus[1]! - cpus[0]!;
  const uneven = cpus.findIndex((cpu, at) => at > 0 && cpu !== cpus[0]! + at * stride);
  const length = uneven < 0 ? cpus.length : uneven;
  return `{${[cpus[0], ...(length > 1 ? [length] : []), ...(stride > 1 ? [stride] : [])].join(':')}}`;
}

/** For a team with one thread for each mask. */
export const openMpVariables = (masks: readonly CpuMask[]): Record<string, string> => ({
  OMP_PLACES: masks.map(toPlace).join(),
  OMP_PROC_BIND: 'close',
});
