import { describeMachine, type Machine } from '../topology/machine.js';
import type { Allocation } from '../topology/topology.js';
import { readText } from './files.js';
import { allowedIn } from './procfs.js';
import { readTopology } from './sysfs.js';

/** What a process may use: its cpuset, narrowed by its own affinity. */
export function readAllocation(pid: number): Allocation {
  const status = readText(`/proc/${pid}/status`);
  return { cpus: allowedIn(status, 'Cpus'), memoryNodes: allowedIn(status, 'Mems') };
}

/** Follows an allocation through cpuset changes and CPU hotplug. */
export function watchMachine(read: () => Allocation): () => Machine {
  let known: { key: string; machine: Machine } | undefined;
  return () => {
    const allocation = read();
    const online = readText('/sys/devices/system/cpu/online');
    const key = JSON.stringify([allocation, online]);
    // A file that cannot be read just now is no change.
    if (!known || (key !== known.key && allocation.cpus && online)) {
      known = { key, machine: describeMachine(readTopology(), allocation) };
    }
    return known.machine;
  };
}
