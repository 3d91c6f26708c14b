import type { Settings } from '../settings/options.js';
import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import type { Machine } from '../../host/topology/machine.js';
import { sum } from '../../util/collections.js';
import { Budget } from './budget.js';
import { Probe } from './probe.js';
import { ProcessMemory } from './process-memory.js';
import { Room } from './room.js';

/** Of one core, for noticing a GPU that a process opens without growing. A server may have thousands of open files. */
const GPU_CHECK_SHARE = 0.0002;

interface Activity {
  /** The fraction of the last interval in which a thread had a CPU. */
  readonly run: number;
  readonly idleIntervals: number;
}

/** Keeps the models of the busy processes up to date, within the budget. */
export class MemoryScanner {
  readonly room: Room;
  private readonly budget = new Budget();
  private readonly probes = new WeakMap<JobProcess, Probe>();
  /** As of the last scan. */
  machine: Machine;
  private lastScanAt: number;
  private gpuChecks = 0;
  private nextGpuCheckAt = -Infinity;

  constructor(
    private readonly host: Host,
    private readonly settings: Pick<Settings, 'classWindow' | 'footprintThreshold'>,
  ) {
    this.room = new Room(host);
    this.machine = host.machine();
    this.lastScanAt = host.now();
  }

  memoryOf(process: JobProcess): ProcessMemory {
    return this.probeOf(process).memory;
  }

  /** Once an interval. */
  async scan(busy: ReadonlyMap<JobProcess, readonly Activity[]>, machine: Machine): Promise<void> {
    const elapsed = this.host.now() - this.lastScanAt;
    this.lastScanAt += elapsed;
    this.machine = machine;
    this.budget.earnScans(elapsed);

    const active: Probe[] = [];
    for (const [process, threads] of busy) {
      const probe = this.probeOf(process);
      // A window in which the process slept would make it look quiet.
      if (threads.every(({ idleIntervals }) => idleIntervals > 0)) {
        probe.abandonWindow();
        continue;
      }
      probe.busyThreads = threads.length;
      if (probe.poll((elapsed * sum(threads, ({ run }) => run)) / threads.length, machine)) {
        // Opening a GPU makes a process grow.
        if (probe.memory.hasOutgrownScan) this.checkGpus(probe.memory);
        const scan = probe.scan(machine);
        // The loop does not wait for the maps of a large process.
        if (!probe.isLarge) await scan;
      }
      if (!probe.memory.fitsInCache) active.push(probe);
    }
    this.checkNextForGpus(busy);
    for (const probe of active.sort((a, b) => b.intervalsWaited - a.intervalsWaited))
      if (probe.reserveWindow()) await probe.openWindow();
  }

  /** For a process that is about to be moved, or whose pages are: the user may have set a policy since, or opened a GPU. */
  async refresh(process: JobProcess): Promise<void> {
    const probe = this.probeOf(process);
    if (!probe.isFresh && this.machine.movableNodes.size > 1) await probe.refresh(this.machine);
    this.checkGpus(probe.memory);
  }

  /** For a process whose regions may be out of date, as far as that can be afforded. */
  async rescan(process: JobProcess): Promise<void> {
    const probe = this.probeOf(process);
    if (probe.reserveScan()) await probe.refresh(this.machine);
  }

  /** Whether it has memory to speak of, and is not allocating more. */
  isSteady(process: JobProcess): boolean {
    return this.probeOf(process).isSteady;
  }

  isFresh(process: JobProcess): boolean {
    return this.probeOf(process).isFresh;
  }

  /** A process that is no longer busy may sleep through the window that it has open. */
  release(process: JobProcess): void {
    this.probes.get(process)?.abandonWindow();
  }

  expectsEstimate(process: JobProcess): boolean {
    return this.probeOf(process).expectsEstimate;
  }

  whyUnmeasured(process: JobProcess): string {
    return this.probeOf(process).obstacle;
  }

  /** Bytes referenced per busy thread over a core's part of the cache, in quarters: it is no finer than that. */
  footprintOf({ process }: JobThread): number | undefined {
    const { memory, busyThreads } = this.probeOf(process);
    const { bytes } = memory.footprint;
    return bytes && Math.round((4 * bytes) / busyThreads / this.machine.cacheShareBytes) / 4;
  }

  private probeOf(process: JobProcess): Probe {
    return this.probes.get(process) ?? this.addProbe(process);
  }

  private addProbe(process: JobProcess): Probe {
    const { host } = this;
    const memory = new ProcessMemory(
      process,
      () => host.sampler?.isPrecise === true && host.sampler.unsampled === 0,
      this.host.registers !== undefined,
    );
    const probe = new Probe(memory, this.host, this.budget, this.settings);
    this.probes.set(process, probe);
    probe.checkPolicy();
    this.checkGpus(memory);
    return probe;
  }

  private checkGpus(memory: ProcessMemory): void {
    if (this.machine.domains.length > 1) memory.gpuNodes = this.host.memory.gpuNodes(memory.process);
  }

  private checkNextForGpus(busy: ReadonlyMap<JobProcess, unknown>): void {
    if (busy.size === 0 || this.host.now() < this.nextGpuCheckAt) return;
    const before = this.host.ownSeconds();
    this.checkGpus(this.memoryOf([...busy.keys()][this.gpuChecks++ % busy.size]!));
    this.nextGpuCheckAt = this.host.now() + (this.host.ownSeconds() - before) / GPU_CHECK_SHARE;
  }
}
