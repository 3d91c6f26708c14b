import type { StayReason } from '../events.js';
import type { JobProcess } from '../../host/job.js';
import { groupBy, minBy } from '../../util/collections.js';
import type { BusyPeriod } from '../measure/busy-threads.js';

/**
 * The commonest obstacle among a process's measured threads, or else that it is well placed. Briefly busy helpers are
 * ignored.
 */
function reasonOf(periods: readonly BusyPeriod[]): StayReason | undefined {
  const measured = periods.filter(({ isMeasured }) => isMeasured);
  const reasons = (measured.length > 0 ? measured : periods).map(({ assignment }) => assignment.stay);
  if (reasons.includes(undefined) && measured.length > 0) return undefined;
  const obstacles = reasons.filter((reason) => reason && reason !== 'well-placed' && reason !== 'unmeasured');
  const [telling] = minBy(groupBy(obstacles, String).values(), ({ length }) => -length) ?? [];
  return telling ?? reasons.find((reason) => reason === 'well-placed') ?? reasons[0];
}

/** Tells when the reason changes for which a process is left where it is. */
export class StayWatch {
  private readonly reasons = new WeakMap<JobProcess, StayReason | undefined>();

  changesIn(
    byProcess: ReadonlyMap<JobProcess, readonly BusyPeriod[]>,
  ): Map<JobProcess, StayReason | undefined> {
    const changes = new Map<JobProcess, StayReason | undefined>();
    byProcess.forEach((periods, process) => {
      const reason = periods.length === 1 ? periods[0]!.assignment.stay : reasonOf(periods);
      if (reason === this.reasons.get(process)) return;
      this.reasons.set(process, reason);
      changes.set(process, reason);
    });
    return changes;
  }
}
