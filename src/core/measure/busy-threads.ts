import type { JobProcess, JobThread } from '../../host/job.js';
import type { CpuMask } from '../../host/topology/cpu-set.js';
import { getOrAdd, groupBy, sum } from '../../util/collections.js';
import { Assignment } from '../plan/assignment.js';
import { BUSY_FROM, IDLE_BELOW, IDLE_INTERVALS, OVERSUBSCRIBED_FROM_CPUS } from '../tunables.js';

/** The period since a thread last became busy. */
export interface BusyPeriod {
  readonly thread: JobThread;
  /** An exec ends the period: the new program is measured afresh, with its original affinity. */
  readonly process: JobProcess;
  readonly since: number;
  /** The thread's run time one interval before it became busy. */
  readonly runSecondsBefore: number;
  intervals: number;
  /** The fractions of the last interval in which it wanted a CPU, and had one. */
  demand: number;
  run: number;
  /** Consecutive intervals in which it has hardly run. */
  idleIntervals: number;
  /** Its latest intensities, oldest first. Replaced, never changed. */
  history: readonly number[];
  readings: number;
  /** The far share behind the latest intensity, if that comes from register samples. */
  farShare: number | undefined;
  /** Whether the policy has been shown it. */
  isMeasured: boolean;
  /** Whether it is likely to be measured within the next polls. */
  isReadingDue: boolean;
  /** For how many polls it has been ready, and has only waited for other threads. */
  pollsReady: number;
  /** The CPU that it last ran on, or one that stands for the domain that its mask lies in. */
  cpu: number | undefined;
  /** The mask that it would have without dino, and the same with any CPUs that its rank has borrowed. */
  originalMask: CpuMask | undefined;
  ownMask: CpuMask | undefined;
  /** If it belongs to an unbound rank: where that is kept until it is measured. */
  rankNode: number | undefined;
  assignment: Assignment;
}

interface Sighting {
  demandSeconds: number;
  runSeconds: number;
  at: number;
}

/** A thread's last interval. */
interface Activity {
  readonly thread: JobThread;
  readonly runSecondsBefore: number;
  readonly demand: number;
  readonly run: number;
}

export interface ThreadChanges {
  readonly born: JobThread[];
  readonly died: JobThread[];
  /** The ended threads that were busy. */
  readonly diedBusy: BusyPeriod[];
}

/**
 * Threads that share too few CPUs also sleep at barriers while the others run. So in an oversubscribed process, a
 * thread that runs this much counts as busy.
 */
function fullRunOf(siblings: readonly Activity[]): number {
  const isOversubscribed =
    siblings.length > 1 && sum(siblings, ({ demand, run }) => demand - run) >= OVERSUBSCRIBED_FROM_CPUS;
  return isOversubscribed ? sum(siblings, ({ run }) => run ** 2) / sum(siblings, ({ run }) => run) || 1 : 1;
}

/** Which of the job's threads are busy. */
export class BusyThreads {
  readonly busy = new Map<JobThread, BusyPeriod>();
  /** Threads that were placed and are not busy now. */
  readonly paused = new Map<JobThread, BusyPeriod>();
  /** The CPUs that all threads together, busy or not, used in the last interval. */
  cpusUsed = 0;
  private readonly seen = new Map<JobThread, Sighting>();
  /** The assignments of ended threads, for the next threads that their process starts. */
  private vacancies = new WeakMap<JobProcess, Assignment[]>();

  /** `stolenShare` is the part of the CPUs' time since the last call that a hypervisor took, which no thread is charged for. */
  update(threads: readonly JobThread[], now: number, stolenShare = 0): ThreadChanges {
    const changes: ThreadChanges = { born: [], died: [], diedBusy: [] };
    const activities: Activity[] = [];
    for (const thread of threads) {
      const { demandSeconds, runSeconds } = thread;
      const last = this.seen.get(thread);
      this.seen.set(thread, { demandSeconds, runSeconds, at: now });
      if (!last) changes.born.push(thread);
      else if (now > last.at) {
        const demand = (demandSeconds - last.demandSeconds) / (now - last.at);
        const run = (runSeconds - last.runSeconds) / (now - last.at);
        activities.push({ thread, runSecondsBefore: last.runSeconds, demand, run });
      }
    }
    if (this.seen.size > threads.length) {
      const alive = new Set(threads);
      changes.died.push(...[...this.seen.keys()].filter((thread) => !alive.has(thread)));
      changes.diedBusy.push(...changes.died.flatMap((thread) => this.busy.get(thread) ?? []));
      for (const thread of changes.died) this.forget(thread);
    }
    this.cpusUsed = sum(activities, ({ run }) => run);
    for (const siblings of groupBy(activities, ({ thread }) => thread.process).values()) {
      const fullRun = fullRunOf(siblings);
      for (const activity of siblings)
        this.follow(activity, Math.max(activity.demand / (1 - stolenShare), activity.run / fullRun), now);
    }
    return changes;
  }

  forgetAssignments(): void {
    for (const period of this.busy.values()) period.assignment = new Assignment();
    this.paused.clear();
    this.vacancies = new WeakMap();
  }

  private forget(thread: JobThread): void {
    const period = this.busy.get(thread) ?? this.paused.get(thread);
    if (period?.assignment.mask) getOrAdd(this.vacancies, period.process, () => []).push(period.assignment);
    for (const known of [this.seen, this.busy, this.paused]) known.delete(thread);
  }

  private follow({ thread, runSecondsBefore, demand, run }: Activity, busyShare: number, now: number): void {
    const { process } = thread;
    const period = this.busy.get(thread);
    if (!period) {
      if (!(busyShare >= BUSY_FROM)) return;
      const before = this.paused.get(thread);
      this.paused.delete(thread);
      return void this.busy.set(thread, {
        thread,
        process,
        since: now,
        runSecondsBefore,
        intervals: 1,
        demand,
        run,
        idleIntervals: 0,
        history: [],
        readings: 0,
        farShare: undefined,
        isMeasured: false,
        isReadingDue: true,
        pollsReady: 0,
        cpu: undefined,
        originalMask: undefined,
        ownMask: undefined,
        rankNode: undefined,
        assignment:
          (before?.process === process ? before.assignment : this.vacancies.get(process)?.pop()) ??
          new Assignment(),
      });
    }
    if (period.process !== process) return void this.busy.delete(thread);
    period.intervals++;
    period.demand = demand;
    period.run = run;
    period.idleIntervals = busyShare < IDLE_BELOW ? period.idleIntervals + 1 : 0;
    const isKnown = period.history.length > 0 || period.assignment.domain !== undefined;
    // A thread that was busy only briefly, as mpirun is while it starts ranks, counts as idle at once.
    const patience = isKnown && period.intervals - period.idleIntervals > 2 ? IDLE_INTERVALS : 1;
    if (period.idleIntervals < patience) return;
    this.busy.delete(thread);
    if (period.assignment.domain) this.paused.set(thread, period);
  }
}
