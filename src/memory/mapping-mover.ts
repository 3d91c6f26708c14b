import { getOrAdd, groupBy, sum } from '../util/collections.js';
import type { JobProcess } from '../host/host.js';
import type { Mapping } from '../host/memory.js';
import { WORTH_MOVING_BYTES, type MoveContext } from './move-context.js';
import type { MemoryProfile } from './profile.js';
import type { MemorySurvey } from './survey.js';

// The referenced share from which a mapping is moved whole: when nothing else would move it, and in any case.
const HOT = 0.1;
const ALL_HOT = 0.75;
// How long the kernel's balancing gets to bring back stray pages before dino does.
const KERNEL_FIRST_SECONDS = 10;
// Memory that turns hot under a thread that has stayed put may be a spike, and must stay hot for this long.
const LASTING_SECONDS = 7;
const PROCESSES_AT_ONCE = 4;
const FIRST_PAUSE_SECONDS = 2;
const LONGEST_PAUSE_SECONDS = 600;

interface Progress {
  /** What the last pass worked from. */
  done?: { readonly node: number; readonly profile: MemoryProfile };
  /** Its node, and since when. */
  node: number;
  since: number;
  remoteSince?: number;
  pauseSeconds: number;
  pausedUntil: number;
}

/** Moves the referenced mappings of each process whose busy threads are all on one node. It needs no samples. */
export class MappingMover {
  private readonly progress = new WeakMap<JobProcess, Progress>();
  private targets = new Map<JobProcess, number>();
  private passes = 0;

  constructor(
    private readonly context: MoveContext,
    private readonly survey: MemorySurvey,
    private readonly isLeftToSamples: (process: JobProcess) => boolean,
  ) {}

  /** Passes that no longer fit the placement stop after their present batch. */
  update(): void {
    const { nodeOfThread, movableNodes } = this.context;
    this.targets = new Map();
    for (const [process, threads] of groupBy(nodeOfThread, ([thread]) => thread.process)) {
      const [node, ...others] = new Set(threads.map(([, node]) => node));
      if (others.length === 0 && node !== undefined && movableNodes.has(node))
        this.targets.set(process, node);
    }
    this.startPasses();
  }

  private worthMoving(process: JobProcess, profile: MemoryProfile): Mapping[] {
    const { settings, host } = this.context;
    if (settings.migrationStrategy === 'resident') return profile.mappings.map(({ mapping }) => mapping);
    if (this.isLeftToSamples(process)) return [];
    // The hot part of a mapping is better picked out page by page, by whoever can.
    const least = host.sampler || host.kernelBalances ? ALL_HOT : HOT;
    return profile.mappings
      .filter(({ usedShare }) => usedShare !== undefined && usedShare >= least)
      .map(({ mapping }) => mapping);
  }

  private remoteBytes(bytesByNode: ReadonlyMap<number, number>, node: number): number {
    return sum(bytesByNode, ([other, bytes]) =>
      other !== node && this.context.movableNodes.has(other) ? bytes : 0,
    );
  }

  private startPasses(): void {
    const { moving, host } = this.context;
    for (const [process, node] of this.targets) {
      if (this.passes >= PROCESSES_AT_ONCE) return;
      const profile = this.survey.profileOf(process);
      const progress = getOrAdd(this.progress, process, (): Progress => ({
        node,
        since: host.now(),
        pauseSeconds: 0,
        pausedUntil: 0,
      }));
      if (progress.node !== node) Object.assign(progress, { node, since: host.now() });
      if (!profile || moving.has(process) || !this.isDue(progress, node, profile)) continue;
      const mappings = this.worthMoving(process, profile);
      if (mappings.length === 0) continue;

      progress.done = { node, profile };
      moving.add(process);
      this.passes++;
      void this.pass(process, node, mappings).then((isUnfinished) => {
        progress.pauseSeconds = isUnfinished
          ? Math.min(2 * progress.pauseSeconds || FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS)
          : 0;
        progress.pausedUntil = host.now() + progress.pauseSeconds;
        moving.delete(process);
        this.passes--;
        this.startPasses();
      });
    }
  }

  private isDue(progress: Progress, node: number, profile: MemoryProfile): boolean {
    const { done, since, pauseSeconds, pausedUntil } = progress;
    if (done && done.node !== node) return true;
    if (this.context.settings.dryRun && done) return false;
    if (pauseSeconds > 0) return this.context.host.now() >= pausedUntil;
    const { host } = this.context;
    const remoteBytes = this.remoteBytes(profile.hotBytesByNode, node);
    progress.remoteSince =
      remoteBytes >= WORTH_MOVING_BYTES ? (progress.remoteSince ?? host.now()) : undefined;
    const { remoteSince = Infinity } = progress;
    if (remoteSince - since > LASTING_SECONDS / 2 && host.now() - remoteSince < LASTING_SECONDS) return false;
    const areStrays = remoteBytes < sum(profile.hotBytesByNode.values(), Number) / 2;
    if (areStrays && host.kernelBalances && host.now() - since < KERNEL_FIRST_SECONDS) return false;
    return done?.profile !== profile && remoteBytes >= WORTH_MOVING_BYTES;
  }

  /** Returns whether pages stayed behind that are worth another try. */
  private async pass(process: JobProcess, node: number, mappings: readonly Mapping[]): Promise<boolean> {
    const { host, settings, emit, movableNodes } = this.context;
    // Read afresh: the profile may be minutes old, and the user may have set a policy since.
    const residences = await host.memory.residences(process);
    const work = mappings.flatMap((mapping) => {
      const residence = residences?.get(mapping.start);
      const remoteBytes =
        residence && !residence.hasUserPolicy ? this.remoteBytes(residence.bytesByNode, node) : 0;
      return remoteBytes > 0 ? [{ mapping, remoteBytes }] : [];
    });
    const bytes = sum(work, ({ remoteBytes }) => remoteBytes);
    if (bytes < WORTH_MOVING_BYTES) return false;
    if (settings.dryRun) {
      emit({ type: 'pages', process, node, bytes, reason: 'hot mappings' });
      return false;
    }

    let stuckBytes = 0;
    const isStillWanted = (): boolean => this.targets.get(process) === node;
    for (const { mapping, remoteBytes } of work.sort((a, b) => b.remoteBytes - a.remoteBytes)) {
      const transfer = await this.context.transfer(
        {
          process,
          mapping,
          ranges: [mapping],
          node,
          sources: movableNodes,
          remoteBytes,
          isStillWanted,
        },
        'hot mappings',
      );
      if (transfer.stoppedBy) return true;
      stuckBytes += transfer.stuckBytes;
    }
    return stuckBytes >= WORTH_MOVING_BYTES;
  }
}
