import type { Locality } from '../events.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import type { ProcessMemory } from '../memory/process-memory.js';
import { localShare, meanLocalShare } from '../../host/topology/locality.js';
import { getOrAdd, groupBy, median } from '../../util/collections.js';
import type { BusyPeriod } from './busy-threads.js';

/** Compares how local the busy processes' hot memory is with how local it was before dino did anything to them. */
export class LocalityWatch {
  private readonly firsts = new WeakMap<JobThread, { share: number; isFinal: boolean }>();

  constructor(
    private readonly memoryOf: (process: JobProcess) => ProcessMemory,
    private readonly nodeOf: (period: BusyPeriod) => number | undefined,
  ) {}

  ofThread(period: BusyPeriod): number | undefined {
    const memory = this.memoryOf(period.process);
    const node = memory.samples.of(period.thread) && this.nodeOf(period);
    return node === undefined ? undefined : memory.shareOn(period.thread, node);
  }

  /** The thread's locality if samples give it, else its process's, and 1 if nothing is known. */
  roughlyOf(period: BusyPeriod): number {
    const [{ hot }, node] = [this.memoryOf(period.process), this.nodeOf(period)];
    return (
      this.ofThread(period) ?? (hot && node !== undefined ? localShare(hot.bytesByNode, [node]) : 1) ?? 1
    );
  }

  measure(all: readonly BusyPeriod[]): Locality | undefined {
    const local = { first: 0, latest: 0 };
    let bytes = 0;
    const located = all.filter(({ process }) => this.memoryOf(process).hot?.isNegligible === false);
    for (const [process, periods] of groupBy(located, ({ process }) => process)) {
      const memory = this.memoryOf(process);
      const hot = memory.hot!;
      const share =
        meanLocalShare(periods.map((period) => this.ofThread(period))) ??
        localShare(
          hot.bytesByNode,
          periods.flatMap((period) => this.nodeOf(period) ?? []),
        );
      if (share === undefined) continue;
      local.first += median(periods.map((period) => this.firstShareOf(period, share))) * hot.bytes;
      local.latest += share * hot.bytes;
      bytes += hot.bytes;
    }
    return bytes > 0 ? { first: local.first / bytes, latest: local.latest / bytes } : undefined;
  }

  /** Its process's share when this thread was first measured. A serial start says nothing of the threads to come. */
  private firstShareOf({ thread, process, assignment, history }: BusyPeriod, share: number): number {
    const first = getOrAdd(this.firsts, thread, () => ({ share, isFinal: false }));
    first.isFinal ||= assignment.domain !== undefined;
    // Until it has been measured, cold memory counts too.
    const isFinal = history.length > 0 && this.memoryOf(process).measuredHotBytes !== undefined;
    if (!first.isFinal) Object.assign(first, { share, isFinal });
    return first.share;
  }
}
