// What a bug report needs to say of the machine. It has no name of a host or a user.
import { cpus, release } from 'node:os';
import { readAllocation } from '../../host/linux/allocation.js';
import { readText } from '../../host/linux/files.js';
import { LinuxMemory } from '../../host/linux/memory.js';
import { readProcessor } from '../../host/linux/perf/processor.js';
import { softLimit } from '../../host/linux/procfs.js';
import { readTopology } from '../../host/linux/sysfs.js';

const SETTINGS = {
  perfEventParanoid: '/proc/sys/kernel/perf_event_paranoid',
  perfEventMlockKb: '/proc/sys/kernel/perf_event_mlock_kb',
  numaBalancing: '/proc/sys/kernel/numa_balancing',
  ptraceScope: '/proc/sys/kernel/yama/ptrace_scope',
  transparentHugePages: '/sys/kernel/mm/transparent_hugepage/enabled',
  nohzFull: '/sys/devices/system/cpu/nohz_full',
};

export function describeSystem(version: string): object {
  const { pageBytes, hugePageBytes } = new LinuxMemory(
    () => true,
    () => undefined,
  );
  return {
    dino: version,
    node: process.versions.node,
    architecture: process.arch,
    kernel: release(),
    processor: { name: cpus()[0]?.model ?? null, ...readProcessor() },
    pageBytes,
    hugePageBytes,
    ...Object.fromEntries(Object.entries(SETTINGS).map(([name, path]) => [name, readText(path) ?? null])),
    isRoot: process.geteuid!() === 0,
    limits: { openFiles: softLimit('open files'), lockedBytes: softLimit('locked memory') },
    topology: readTopology(),
    allocation: readAllocation(process.pid),
  };
}
