import { setTimeout } from 'node:timers/promises';
import { codeOf, tolerate } from '../../util/errors.js';
import type { Host, Quota } from '../host.js';
import type { Failure, JobProcess, ProcessDetails } from '../job.js';
import { liesWithin, parseList, toMask, type CpuMask } from '../topology/cpu-set.js';
import type { Machine } from '../topology/machine.js';
import { confineSelf, getAffinity, setAffinity } from './affinity.js';
import { watchMachine } from './allocation.js';
import { isBalancingOn } from './balancing.js';
import { readQuota } from './cgroup.js';
import { parseBusySeconds, StolenTime } from './cpu-times.js';
import { readText } from './files.js';
import { giveMask } from './give-mask.js';
import { JobTree } from './job-tree.js';
import { LinuxMemory } from './memory.js';
import { chooseSampler, type SamplerSettings } from './perf/choose-sampler.js';
import { PerfCounters, type EventSettings } from './perf/counters.js';
import { PerfRegisterSampler } from './perf/register-sampler.js';
import { PerfSampler } from './perf/sampler.js';
import { detailsOf } from './process-details.js';
import { ProcFile, softLimit } from './procfs.js';
import { inspectRank } from './ranks/read-rank.js';
import { blockedCall, explain, type Obstacle } from './remedies.js';
import type { Scope } from './scopes/scope.js';
import type { LinuxThread } from './task.js';

/** Why sched_setaffinity is closed to this process, if it is. */
export function whyThreadsCannotMove(): Obstacle | undefined {
  try {
    setAffinity(0, getAffinity(0));
    return undefined;
  } catch (error) {
    return blockedCall('sched_setaffinity', codeOf(error));
  }
}

interface Duties {
  /** Called for each program that the job starts. */
  readonly onProgram: (process: JobProcess) => void;
  readonly saveMasks: Host['saveMasks'];
  /** For a supervisor that was started with one rank's mask, or outside the job. */
  readonly joinsJobCpus: boolean;
  /** Absent if ranks are not to be followed. `anyLauncher` takes in those whose launcher is not part of the job. */
  readonly ranks?: { readonly anyLauncher: boolean };
}

export class LinuxHost implements Host {
  readonly counters: PerfCounters;
  readonly memory: LinuxMemory;
  sampler: PerfSampler | undefined;
  registers: PerfRegisterSampler | undefined;
  code: PerfRegisterSampler | undefined;
  whyNoSampler: string | undefined;
  readonly kernelBalances: boolean;
  readonly capacity: Host['capacity'];
  readonly machine: () => Machine;
  readonly saveMasks: Host['saveMasks'];
  readonly ranks: Host['ranks'];
  private knownMask: CpuMask = 0n;
  private readonly useless: string[] = [];
  private readonly tree: JobTree;
  private readonly cpuTimes = new ProcFile('/proc/stat');
  private readonly stolenTime = new StolenTime();

  constructor(
    scope: Scope,
    private readonly settings: SamplerSettings & EventSettings,
    { onProgram, saveMasks, joinsJobCpus, ranks }: Duties,
  ) {
    this.saveMasks = saveMasks;
    this.tree = new JobTree(scope, onProgram);
    this.ranks = ranks && {
      inspect: ({ id }) => inspectRank(id, (launcher) => ranks.anyLauncher || this.tree.has(launcher)),
    };
    this.counters = new PerfCounters(settings);
    this.capacity = {
      threads: settings.counters && !this.counters.unusable ? this.counters.capacity : Infinity,
      // An eighth of the descriptors are for locks, one to a process.
      processes: Math.max(2, Math.floor(softLimit('open files') / 8)),
    };
    this.memory = new LinuxMemory(
      (process) => this.tree.isAlive(process),
      (process) => this.tree.memberOf(process)?.residentBytes(),
    );
    this.machine = watchMachine(
      () => scope.allocation(),
      ({ mask }) => {
        this.knownMask = mask;
        if (joinsJobCpus) confineSelf(mask);
      },
    );
    this.kernelBalances = isBalancingOn();
    this.openSampler();
  }

  replaceSampler(): void {
    this.useless.push(this.sampler!.source);
    this.sampler!.watch([], []);
    this.openSampler();
  }

  private openSampler(): void {
    const { source, obstacle } = chooseSampler(this.settings, this.kernelBalances, this.useless);
    const isRegisters = source?.name === 'registers';
    this.sampler = source && !isRegisters ? new PerfSampler(source) : undefined;
    if (isRegisters || this.sampler?.isPrecise)
      this.code ??= new PerfRegisterSampler(this.counters.missEvents);
    this.registers = isRegisters ? this.code : undefined;
    this.whyNoSampler = source ? undefined : explain(obstacle);
  }

  now(): number {
    return performance.now() / 1000;
  }

  async sleep(seconds: number, signal: AbortSignal): Promise<void> {
    await setTimeout(seconds * 1000, undefined, { signal }).catch(() => {});
  }

  threads(): LinuxThread[] {
    return this.tree.refresh();
  }

  detailsOf(process: JobProcess): ProcessDetails | undefined {
    const member = this.tree.memberOf(process);
    return member && detailsOf(process, member.threads.size);
  }

  lock(process: JobProcess): ReturnType<Host['lock']> {
    return this.tree.lock(process);
  }

  allowedCpus(process: JobProcess): CpuMask | undefined {
    return this.tree.memberOf(process)?.group?.cpus;
  }

  busySeconds(): Map<number, number> {
    return parseBusySeconds(this.cpuTimes.read() ?? '', this.now());
  }

  stolenShare(): number {
    return this.stolenTime.shareIn(this.cpuTimes.read() ?? '');
  }

  /** By `isolcpus`, and by a cpuset partition. */
  isolatedCpus(): CpuMask {
    const files = ['/sys/devices/system/cpu/isolated', '/sys/fs/cgroup/cpuset.cpus.isolated'];
    return toMask(files.flatMap((path) => parseList(readText(path)?.trim() ?? '') ?? []));
  }

  jobSeconds(): number {
    return this.tree.cpuSeconds();
  }

  quotaOf({ id }: JobProcess): Quota | undefined {
    return readQuota(id);
  }

  ownSeconds(): number {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  }

  lastCpu(thread: LinuxThread): number | undefined {
    return thread.lastCpu();
  }

  affinity(thread: LinuxThread): CpuMask | undefined {
    try {
      return thread.affinity.read();
    } catch (error) {
      return tolerate(`read the CPU mask of thread ${thread.id}`, error);
    }
  }

  setAffinity(thread: LinuxThread, mask: CpuMask): Failure | undefined {
    // The id may have passed to a thread outside the job since the last poll.
    if (!thread.stat()) return { failed: 'gone' };
    try {
      const whole = this.allowedCpus(thread.process) ?? this.knownMask;
      (liesWithin(whole, mask) ? giveMask : setAffinity)(thread.id, mask);
      return undefined;
    } catch (error) {
      tolerate(`set the CPU mask of thread ${thread.id}`, error);
      if (codeOf(error) === 'ESRCH') return { failed: 'gone' };
      const why = explain(whyThreadsCannotMove());
      return why ? { failed: 'blocked', why } : { failed: 'refused' };
    }
  }
}
