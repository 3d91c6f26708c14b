import { describeMachine, type Machine } from '../topology/machine.js';
import type { Allocation } from '../topology/topology.js';
import { readText } from './files.js';
import { allowedIn, ProcFile } from './procfs.js';
import { readTopology } from './sysfs.js';

/** What a process may use: its cpuset, narrowed by its own affinity. */
export const readAllocation = (pid: number): Allocation => allocationIn(readText(`/proc/${pid}/status`));

export const allocationIn = (status: string | undefined): Allocation => ({
  cpus: allowedIn(status, 'Cpus'),
  memoryNodes: allowedIn(status, 'Mems'),
});

/** Follows an allocation through cpuset changes and CPU hotplug. */
export function watchMachine(read: () => Allocation, onChange: (machine: Machine) => unknown): () => Machine {
  let known: { key: string; machine: Machine } | undefined;
  const onlineFile = new ProcFile('/sys/devices/system/cpu/online');
  return () => {
    const allocation = read();
    const online = onlineFile.read();
    const key = JSON.stringify([allocation, online]);
    // A file that cannot be read just now is no change.
    if (!known || (key !== known.key && allocation.cpus && online)) {
      known = { key, machine: describeMachine(readTopology(), allocation) };
      onChange(known.machine);
    }
    return known.machine;
  };
}
