// Divides the CPU time of the job's allocation: by process into what its threads did, and the rest into others' use
// and idle time.
//
// Run times are the scheduler's, and exact. How a process's run time divides comes from samples of some of it.
import type { Emit, EventOf, ProcessAccount } from '../events.js';
import type { Host } from '../../host/host.js';
import type { JobThread, JobProcess } from '../../host/job.js';
import type { Machine } from '../../host/topology/machine.js';
import { addTo, getOrAdd, sum } from '../../util/collections.js';
import type { BusyPeriod } from './busy-threads.js';

/** A span is this fraction of the run so far, within these bounds, so that a week's recording stays small. */
const SPAN = { share: 1 / 20, leastSeconds: 0.9, mostSeconds: 60 };
/** Less of the allocation than this is rounding: the kernel gives a process's total only in ticks. */
const NOISE = 0.02;

/** What samples have shown of one process, in the run time that they stand for. */
class Sampled {
  readonly code = { seconds: 0, samples: 0, mpi: 0, openmp: 0 };
  readonly memory = { seconds: 0, far: 0, remote: 0 };
}

interface Times {
  run: number;
  wait: number;
}

export class Accountant {
  private readonly charged = new WeakMap<JobThread, Times>();
  private times = new Map<JobProcess, Times>();
  private sampled = new Map<JobProcess, Sampled>();
  /** The samples of the last span that had any, to stand in for a span with none. */
  private readonly earlier = new WeakMap<JobProcess, Sampled>();
  /** For threads that have ended: the most that they can have run since they were last seen. */
  private unseen = new Map<JobProcess, number>();
  private stolenSeconds = 0;
  private polledAt: number;
  private readonly began: number;
  private last: { at: number; busy: ReadonlyMap<number, number>; job: number; throttled?: number };

  constructor(
    private readonly host: Host,
    private readonly emit: Emit,
  ) {
    this.began = this.polledAt = host.now();
    this.last = { at: this.began, busy: new Map(), job: Infinity };
  }

  /** Once a poll. `wereBusy` are those of the ended threads that were busy. */
  onPoll(
    all: readonly JobThread[],
    ended: readonly JobThread[],
    wereBusy: readonly BusyPeriod[],
    stolenCpus: number,
  ): void {
    // What ran before the first poll is not counted.
    if (this.last.job === Infinity) {
      for (const thread of all) this.charge(thread);
      this.times.clear();
      this.last = { at: this.host.now(), busy: this.host.busySeconds(), job: this.host.jobSeconds?.() ?? 0 };
    }
    const elapsed = this.host.now() - this.polledAt;
    this.polledAt += elapsed;
    this.stolenSeconds += stolenCpus * elapsed;
    for (const thread of ended) this.charge(thread);
    for (const { process, run } of wereBusy) addTo(this.unseen, process, run * elapsed);
  }

  /** The kernel is not sampled. Its time counts as spinning where a thread is seen to call sched_yield. */
  addCode({ process, sites, periodSeconds, seconds }: EventOf<'code'>): void {
    const { code } = this.sampledOf(process);
    const kernelSeconds = seconds - sites.length * periodSeconds;
    let yieldsIn: 'mpi' | 'openmp' | undefined;
    for (const spin of this.host.code!.spinsAt(process, sites)) {
      code[spin.library] += periodSeconds;
      if (spin.isYield) yieldsIn = spin.library;
    }
    if (yieldsIn) code[yieldsIn] += kernelSeconds;
    code.seconds += seconds;
    code.samples += sites.length;
  }

  /** `far` is the fraction of a busy thread's time on accesses beyond the cache, and `local` that of those to its own node. */
  addMemory({ process, run }: BusyPeriod, far: number, local: number): void {
    const { memory } = this.sampledOf(process);
    memory.seconds += run;
    memory.far += run * far;
    memory.remote += run * far * (1 - local);
  }

  isDue(isWatched: boolean): boolean {
    const now = this.host.now();
    const seconds = isWatched ? 0 : Math.min(SPAN.share * (now - this.began), SPAN.mostSeconds);
    return now - this.last.at >= Math.max(seconds, SPAN.leastSeconds);
  }

  /** Ends the span. `threads` must have just been read. */
  close(threads: readonly JobThread[], { domainOfCpu }: Machine): void {
    const { host, last } = this;
    for (const thread of threads) this.charge(thread);
    const quota = threads[0] && host.quotaOf?.(threads[0].process);
    const now = (this.last = {
      at: host.now(),
      busy: host.busySeconds(),
      job: host.jobSeconds?.() ?? 0,
      throttled: quota?.throttledSeconds,
    });
    const seconds = now.at - last.at;
    const busy = sum(domainOfCpu.keys(), (cpu) => (now.busy.get(cpu) ?? 0) - (last.busy.get(cpu) ?? 0));
    const ran = (): number => sum(this.times.values(), ({ run }) => run);
    // What the CPUs did beyond the threads that were seen goes first to threads that ended, then to processes that
    // began and ended between two polls, and only then to others.
    const fraction = Math.min(1, Math.max(0, busy - ran()) / sum(this.unseen.values(), Number));
    for (const [process, most] of this.unseen) this.timesOf(process).run += most && fraction * most;
    const brief = Math.min(busy, now.job - last.job) - ran();
    const briefSeconds = brief > NOISE * seconds * domainOfCpu.size ? brief : 0;
    this.emit({
      type: 'account',
      seconds,
      cpus: domainOfCpu.size,
      others: Math.max(0, busy - ran() - briefSeconds) + this.stolenSeconds,
      briefSeconds,
      quota: quota && {
        cpus: quota.cpus,
        throttledSeconds: quota.throttledSeconds - (last.throttled ?? quota.throttledSeconds),
      },
      processes: [...this.times].map(([process, times]) => this.divide(process, times)),
    });
    this.times = new Map();
    this.sampled = new Map();
    this.unseen = new Map();
    this.stolenSeconds = 0;
  }

  private divide(process: JobProcess, { run, wait }: Times): ProcessAccount {
    const [now, before] = [this.sampled.get(process), this.earlier.get(process)];
    const code = now?.code.seconds ? now.code : before?.code;
    const memory = now?.memory.seconds ? now.memory : before?.memory;
    if (now) this.earlier.set(process, { code: code ?? now.code, memory: memory ?? now.memory });
    const [mpi, openmp] = [code?.mpi, code?.openmp].map(
      (part = 0) => part && (run * part) / code!.seconds,
    ) as [number, number];
    const working = Math.max(0, run - mpi - openmp);
    const far = memory?.far ? Math.min(working, (run * memory.far) / memory.seconds) : 0;
    return {
      process,
      run,
      wait,
      mpi,
      openmp,
      memory: far,
      remote: far && (far * memory!.remote) / memory!.far,
      undivided: code?.seconds && memory?.seconds ? 0 : working - far,
      samples: now?.code.samples ?? 0,
    };
  }

  private charge(thread: JobThread): void {
    const before = this.charged.get(thread) ?? { run: 0, wait: 0 };
    const now = { run: thread.runSeconds, wait: thread.demandSeconds - thread.runSeconds };
    if (now.run === before.run && now.wait === before.wait) return;
    this.charged.set(thread, now);
    const times = this.timesOf(thread.process);
    times.run += Math.max(0, now.run - before.run);
    times.wait += Math.max(0, now.wait - before.wait);
  }

  private timesOf(process: JobProcess): Times {
    return getOrAdd(this.times, process, () => ({ run: 0, wait: 0 }));
  }

  private sampledOf(process: JobProcess): Sampled {
    return getOrAdd(this.sampled, process, () => new Sampled());
  }
}
