// The kernel's automatic NUMA balancing scans only memory that is under the default policy.
import { codeOf, tolerate } from '../../util/errors.js';
import { syscall } from './ffi.js';
import { readFirstBytes, readText } from './files.js';
import { blockedCall, type Obstacle } from './remedies.js';

const MPOL_DEFAULT = 0;
const MPOL_LOCAL = 4;

/** Bit 0 of the setting. Bit 1 is tiering, which promotes pages from slow memory. */
export const isBalancingOn = (): boolean => (Number(readText('/proc/sys/kernel/numa_balancing')) & 1) === 1;

/** False under `numactl --membind` and the like, and after `exemptFromBalancing`. */
export function hasDefaultPolicy(): boolean {
  const mode = new Int32Array(1);
  try {
    syscall('get_mempolicy', mode, null, 0, 0, 0);
    return mode[0] === MPOL_DEFAULT;
  } catch (error) {
    return tolerate('read the memory policy', error) ?? true;
  }
}

/** A process's first mapping shows its policy. */
const policyOf = (pid: number): string =>
  /^\S+ (\S+)/.exec(readFirstBytes(`/proc/${pid}/numa_maps`, 64) ?? '')?.[1] ?? 'default';

/** Whether its memory is bound to some nodes, or prefers them. */
export const hasNodePolicy = (pid: number): boolean => /^(bind|prefer)/.test(policyOf(pid));

/** A policy may also ask for the balancing, as `numactl --balancing` does. */
export const isExempt = (pid: number): boolean => !/^default|balancing/.test(policyOf(pid));

/** For this thread and all that it starts. First touch stays as it is, and so does a policy that the user chose. */
export function exemptFromBalancing(): Obstacle | undefined {
  try {
    if (isBalancingOn() && hasDefaultPolicy()) syscall('set_mempolicy', MPOL_LOCAL, null, 0);
    return undefined;
  } catch (error) {
    return blockedCall('set_mempolicy', codeOf(error));
  }
}
