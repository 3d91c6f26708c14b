import type { Emit } from '../events.js';
import type { Host } from '../../host/host.js';
import type { JobProcess } from '../../host/job.js';
import { LAUNCHERS } from '../../host/shares/launchers.js';
import { groupBy } from '../../util/collections.js';
import { programMatcher } from '../../util/program-matcher.js';
import type { BusyPeriod } from '../measure/busy-threads.js';

/** dino's own processes, and launchers: those are busy only while they start ranks, which would inherit a mask. */
const ALWAYS_LEFT_ALONE = [...LAUNCHERS.flatMap(({ programs }) => programs), 'ssh', 'dino *'];

// Beyond this many, dino's own cost would no longer be negligible.
const MOST_THREADS = 4096;

function limitFor(periods: readonly BusyPeriod[], { threads, processes }: Host['capacity']): number {
  const hasTooManyProcesses =
    periods.length > processes && new Set(periods.map(({ process }) => process)).size > processes;
  return Math.min(MOST_THREADS, threads, hasTooManyProcesses ? processes : Infinity);
}

/** Which of the busy threads this supervisor manages. */
export class Selection {
  /** Those that are measured and placed. */
  managed: ReadonlySet<BusyPeriod> = new Set();
  /** Also the threads that it leaves alone, but not those of another supervisor. */
  own: readonly BusyPeriod[] = [];
  private readonly isLeftAlone: (process: JobProcess) => boolean;
  private readonly isNamedByUser: (process: JobProcess) => boolean;

  constructor(
    private readonly host: Host,
    leaveAlone: readonly string[],
    private readonly emit: Emit,
  ) {
    this.isLeftAlone = programMatcher([...ALWAYS_LEFT_ALONE, ...leaveAlone]);
    this.isNamedByUser = leaveAlone.length > 0 ? programMatcher(leaveAlone) : () => false;
  }

  /** Returns the threads that are no longer managed. */
  update(busy: readonly BusyPeriod[]): BusyPeriod[] {
    const wanted = busy.filter(({ process }) => {
      if (this.isNamedByUser(process))
        this.emit({ type: 'note', text: `${process.name} was left where it was, as --leave-alone asks` });
      return !this.isLeftAlone(process);
    });
    const byLock = groupBy(this.busiest(wanted), ({ process }) => this.host.lock(process));
    const others = new Set(byLock.get('taken'));
    if (others.size > 0)
      this.emit({
        type: 'delegated',
        text: 'some processes had a supervisor of their own, and were left to it',
      });
    const before = this.managed;
    this.own = others.size > 0 ? busy.filter((period) => !others.has(period)) : busy;
    this.managed = new Set(byLock.get('held'));
    return [...before].filter((period) => !this.managed.has(period));
  }

  /** A managed thread is replaced only by one twice as busy, or threads would be dropped and measured anew for ever. */
  private busiest(periods: BusyPeriod[]): BusyPeriod[] {
    const limit = limitFor(periods, this.host.capacity);
    if (periods.length <= limit) return periods;
    const remedy = limit < MOST_THREADS ? '; raise the hard limit of ulimit -n for more' : '';
    this.emit({ type: 'note', text: `only the ${limit} busiest threads were managed${remedy}` });
    const worth = (period: BusyPeriod): number =>
      ((period.thread.runSeconds - period.runSecondsBefore) / period.intervals) *
      (this.managed.has(period) ? 2 : 1);
    return periods.sort((a, b) => worth(b) - worth(a)).slice(0, limit);
  }
}
