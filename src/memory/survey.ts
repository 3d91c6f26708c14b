import { getOrAdd, sum } from '../util/collections.js';
import type { Settings } from '../config/options.js';
import type { ProcessMemory } from '../host/events.js';
import type { Host, JobProcess, JobThread } from '../host/host.js';
import type { Machine } from '../topology/machine.js';
import { ProcessProbe } from './probe.js';
import { homeNode, type MemoryProfile } from './profile.js';

// dino's own time for probes, as a share of one core, and the most that is saved up. First estimates are exempt.
const READ_SHARE = 0.002;
const SAVED_READ_SECONDS = 0.5;

/** What the busy processes reference, and where that memory is. */
export class MemorySurvey {
  // Kept while a process is idle, so that its debts are too.
  private readonly probes = new WeakMap<JobProcess, ProcessProbe>();
  private active = new Set<ProcessProbe>();
  private machine: Machine;
  private lastStep: number;
  private savedSeconds = SAVED_READ_SECONDS;

  constructor(
    private readonly host: Host,
    private readonly settings: Pick<Settings, 'interval' | 'classWindow'>,
  ) {
    this.machine = host.machine();
    this.lastStep = host.now();
  }

  async step(
    busy: ReadonlyMap<JobProcess, readonly { idleIntervals: number; run: number }[]>,
    machine: Machine,
    opensWindows = true,
  ): Promise<void> {
    const elapsed = this.host.now() - this.lastStep;
    this.lastStep += elapsed;
    this.machine = machine;

    const active = new Set<ProcessProbe>();
    for (const [process, threads] of busy) {
      const probe = getOrAdd(
        this.probes,
        process,
        () => new ProcessProbe(this.host.memory, process, this.settings),
      );
      probe.busyThreads = threads.length;
      probe.runShare = sum(threads, ({ run }) => run) / threads.length;
      if (threads.some((thread) => thread.idleIntervals === 0)) active.add(probe);
    }
    for (const probe of this.active) if (!active.has(probe)) probe.abandonWindow();
    this.active = active;

    for (const probe of active) await probe.collect(elapsed, machine);
    this.savedSeconds = Math.min(this.savedSeconds + elapsed * READ_SHARE, SAVED_READ_SECONDS);
    for (const probe of opensWindows ? this.chooseProbes() : []) await probe.openWindow();
  }

  /** Whether some process will soon have its first estimate, if it is looked at in every interval. */
  get expectsEstimate(): boolean {
    return [...this.active].some((probe) => probe.expectsEstimate);
  }

  /** Bytes referenced per busy thread over a core's share of the cache, in quarters: it is no finer than that. */
  footprintOf({ process }: JobThread): number | undefined {
    const probe = this.probes.get(process);
    if (probe?.footprint.bytes === undefined) return undefined;
    return Math.round((4 * probe.footprint.bytes) / probe.busyThreads / this.machine.cacheShareBytes) / 4;
  }

  whyUnmeasured(process: JobProcess): string {
    return this.probes.get(process)?.obstacle ?? '';
  }

  profileOf(process: JobProcess): MemoryProfile | undefined {
    return this.probes.get(process)?.profile;
  }

  memoryOf(process: JobProcess): ProcessMemory | undefined {
    const probe = this.probes.get(process);
    if (probe?.residentBytes === undefined) return undefined;
    return {
      residentBytes: probe.residentBytes,
      hotBytes: probe.footprint.bytes,
      hotBytesByNode: probe.profile?.hotBytesByNode,
    };
  }

  noteMove(process: JobProcess, bytes: number): void {
    const probe = this.probes.get(process);
    if (probe) probe.movedBytes += bytes;
  }

  /** Samples tell apart the threads of one process, which its mappings cannot. */
  homeOf(
    { process }: JobThread,
    runsOn: number,
    sampledHome: number | undefined,
  ): { home: number | null; hotBytes: number } {
    const probe = this.probes.get(process);
    if (!probe?.profile) return { home: null, hotBytes: 0 };
    const bytesByNode = new Map(
      [...probe.profile.hotBytesByNode].filter(([node]) => this.machine.movableNodes.has(node)),
    );
    const hotBytes = Math.round(sum(bytesByNode.values(), Number) / probe.busyThreads);
    // What fits in the cache is as fast from anywhere.
    if (hotBytes < this.machine.cacheShareBytes) return { home: null, hotBytes };
    if (sampledHome !== undefined && probe.busyThreads > 1) return { home: sampledHome, hotBytes };
    return { home: homeNode(bytesByNode, probe.busyThreads, runsOn) ?? null, hotBytes };
  }

  /** Those that have waited longest go first. */
  private chooseProbes(): ProcessProbe[] {
    return [...this.active]
      .filter((probe) => probe.wantsWindow())
      .sort((a, b) => b.waited - a.waited)
      .filter((probe) => {
        if (probe.footprint.bytes === undefined && probe.windows < 3) return true;
        if (this.savedSeconds <= 0) return false;
        this.savedSeconds -= probe.readSeconds;
        return true;
      });
  }
}
