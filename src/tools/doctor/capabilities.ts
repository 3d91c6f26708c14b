// Tries, on dino's own process, each thing that supervision needs.
import type { Settings } from '../../core/settings/options.js';
import { formatList } from '../../host/topology/cpu-set.js';
import { describeMachine } from '../../host/topology/machine.js';
import { count, MIB } from '../../util/units.js';
import { readAllocation } from '../../host/linux/allocation.js';
import { hasDefaultPolicy, isBalancingOn } from '../../host/linux/balancing.js';
import { whyThreadsCannotMove } from '../../host/linux/host.js';
import { addressOfBuffer, LinuxMemory, whyPagesCannotMove } from '../../host/linux/memory.js';
import { chooseSampler } from '../../host/linux/perf/choose-sampler.js';
import { KERNEL_HAS } from '../../host/linux/procfs.js';
import { readTopology } from '../../host/linux/sysfs.js';
import { ok, SELF, unavailable, type Finding } from './finding.js';
import { counters, sampling } from './sensors.js';

const ownMemory = (): LinuxMemory =>
  new LinuxMemory(
    () => true,
    () => undefined,
  );

function cpuset(): Finding {
  const [topology, allocation] = [readTopology(), readAllocation(process.pid)];
  const { domains, domainOfCpu } = describeMachine(topology, allocation);
  const detail = `CPUs ${formatList(domainOfCpu.keys())} in ${count(domains.length, 'domain')}`;
  if (domains.length > 1) return ok(detail);
  const remedy =
    describeMachine(topology).domains.length > 1
      ? 'ask for CPUs of several domains, as with: sbatch --exclusive'
      : undefined;
  return { status: 'limited', detail: `${detail}, so there is nowhere to spread threads`, remedy };
}

function threads(): Finding {
  if (!KERNEL_HAS.schedstat)
    return {
      status: 'limited',
      detail: 'there is no schedstat, so a thread that mostly waits for a CPU does not count as busy',
      remedy: 'use a kernel with CONFIG_SCHED_INFO',
    };
  if (KERNEL_HAS.children) return ok("a job's descendants and their run times can be read");
  return {
    status: 'limited',
    detail: "the kernel lists no process's children, so each look searches all processes",
    remedy: 'use a kernel with CONFIG_PROC_CHILDREN',
  };
}

async function footprint(): Promise<Finding> {
  const memory = ownMemory();
  const cleared = await memory.clearReferenced(SELF);
  new Uint8Array(16 * MIB).fill(1);
  const works = cleared && (await memory.mappings(SELF))?.some((mapping) => mapping.referencedBytes > 0);
  return works
    ? ok('referenced bits can be cleared and read')
    : unavailable({ cause: 'clear_refs or smaps does not work here' });
}

function affinity(): Finding {
  const obstacle = whyThreadsCannotMove();
  return obstacle ? unavailable(obstacle) : ok('a CPU mask was set');
}

async function movePages(): Promise<Finding> {
  const obstacle = whyPagesCannotMove();
  if (obstacle) return unavailable(obstacle);
  const [memory, bytes] = [ownMemory(), new Uint8Array(8 * MIB).fill(1)];
  const pages = Array.from(
    { length: bytes.length / memory.pageBytes },
    (_, page) => addressOfBuffer(bytes) + page * memory.pageBytes,
  );
  const nodes = [...describeMachine(readTopology(), readAllocation(process.pid)).movableNodes];
  if (nodes.length < 2) return ok('it is allowed, and there is no second node to move a page to');
  for (const node of nodes) {
    await memory.move(SELF, pages, node);
    const found = memory.locate(SELF, pages);
    const arrived = 'failed' in found ? 0 : found.filter((where) => where === node).length;
    // The last use of `bytes` keeps it alive until here.
    if (arrived < pages.length / 2 || bytes.includes(0))
      return unavailable({ cause: `only ${arrived} of ${pages.length} pages moved to node ${node}` });
  }
  return ok(`${pages.length} pages moved to each of the nodes ${formatList(nodes)}, and were found there`);
}

function balancing(settings: Settings): Finding {
  if (!isBalancingOn()) {
    const isNeeded = readTopology().nodes.length > 1 && !chooseSampler(settings, false).source;
    return {
      status: isNeeded ? 'limited' : 'ok',
      detail: 'off',
      remedy: isNeeded
        ? 'without address samples, a process that spans nodes needs it: sudo sysctl kernel.numa_balancing=1'
        : undefined,
    };
  }
  if (!hasDefaultPolicy()) return ok('on, but not under the memory policy that dino was started with');
  return ok(settings.kernelBalancing ? 'on, and left on for jobs' : 'on, and jobs are exempted from it');
}

export const CAPABILITIES = {
  cpuset,
  threads,
  counters,
  footprint,
  sampling,
  affinity,
  movePages,
  balancing,
};
export type Findings = Record<keyof typeof CAPABILITIES, Finding>;
