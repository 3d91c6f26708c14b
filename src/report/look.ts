import type { EventOf } from '../host/events.js';
import type { JobProcess } from '../host/job.js';
import { INTERVALS_PER_CENSUS, quartersOf } from '../recording/recorder.js';
import type { Machine } from '../topology/machine.js';
import type { Look } from './findings/crowding.js';

/** Turns a supervisor's intervals into what a reader of its recording would see, so that both find the same. */
export class LiveLooks {
  private intervals = 0;
  private seconds = 0;

  next({ seconds, busy, inspector }: EventOf<'interval'>, machine: Machine): Look<JobProcess> {
    const { domains, topology, domainOfCpu } = machine;
    const elapsed = seconds - this.seconds;
    this.seconds = seconds;
    // It looks for a free core, which a job with more threads than CPUs hardly leaves.
    const isCensus = ++this.intervals % INTERVALS_PER_CENSUS === 0 && busy.length <= domainOfCpu.size;
    return {
      seconds: elapsed,
      machine: { domains, topology, cpus: [...domainOfCpu.keys()] },
      threads: busy.map(({ thread, reading, wait, mask, local, group }) => ({
        id: thread.id,
        process: thread.process,
        domain: inspector.domainOf(thread) ?? null,
        class: reading?.class,
        wait: quartersOf(wait) / 4,
        mask,
        hasOwnData: local !== undefined && group === undefined,
      })),
      cpus: isCensus ? busy.map(({ thread }) => inspector.cpuOf(thread) ?? null) : undefined,
      detailsOf: (process) => inspector.detailsOf(process),
    };
  }
}
