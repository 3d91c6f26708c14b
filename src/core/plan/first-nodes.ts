// A new thread pool starts touching its data at once, but counts as busy only a poll later, when the kernel may have
// moved some threads. So each is kept on the node where it was first seen, until it is measured.
import type { Host } from '../../host/host.js';
import type { JobThread } from '../../host/job.js';
import type { Machine } from '../../host/topology/machine.js';
import type { BusyPeriod } from '../measure/busy-threads.js';

export class FirstNodes {
  /** From this poll, and from the one before. */
  private latest = new Map<JobThread, number | undefined>();
  private earlier = this.latest;

  constructor(private readonly host: Host) {}

  /** For all threads of a process that has started some. Where a new process first runs says little, as exec moves it. */
  note(born: readonly JobThread[], threads: readonly JobThread[], machine: Machine): void {
    const growing = new Set(born.flatMap(({ isFirst, process }) => (isFirst ? [] : process)));
    const fresh = new Set(born);
    const isNoted = (thread: JobThread): boolean =>
      growing.has(thread.process) && (fresh.has(thread) || thread.isFirst === true);
    const noted = machine.movableNodes.size > 1 && growing.size > 0 ? threads.filter(isNoted) : [];
    this.earlier = this.latest;
    this.latest = new Map(
      noted.map((thread) => [thread, machine.domainOfCpu.get(this.host.lastCpu(thread) ?? -1)?.memoryNode]),
    );
  }

  assign(periods: readonly BusyPeriod[]): void {
    for (const { thread, assignment, rankNode } of this.earlier.size > 0 ? periods : [])
      if (rankNode === undefined) assignment.node ??= this.earlier.get(thread);
  }
}
