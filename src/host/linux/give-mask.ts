import { parseList, toMask, type CpuMask } from '../topology/cpu-set.js';
import { setAffinity } from './affinity.js';
import { cpusetDirectoryOf, readCpuset } from './cgroup.js';
import { readText } from './files.js';

/** As many as any kernel is built for. */
const EVERY_CPU: CpuMask = (1n << 8192n) - 1n;

/**
 * Since Linux 6.2 the kernel remembers the mask that a thread was given, and keeps it inside that when its cpuset later
 * grows or a CPU comes online. So a thread that is to have its whole cpuset is given every CPU, as if it had never been pinned.
 */
export function giveMask(thread: number, mask: CpuMask): void {
  const cpus =
    readCpuset(cpusetDirectoryOf(thread) ?? '/')?.cpus ??
    parseList(readText('/sys/devices/system/cpu/online') ?? '');
  setAffinity(thread, mask === toMask(cpus ?? []) ? EVERY_CPU : mask);
}
