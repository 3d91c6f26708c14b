// Section 4.2 of the paper: a sampled access to another node moves a window of K pages to the thread that made it.
import type { Settings } from '../config/options.js';
import type { JobThread } from '../host/job.js';
import type { AddressSample, Range } from '../host/memory.js';
import { groupBy } from '../util/collections.js';
import { forEachConcurrent } from '../util/concurrent.js';
import { BlockOwners, CLAIM_SECONDS } from './block-owners.js';
import { moveRegion, type MoveTools } from './move-region.js';
import type { ProcessMemory } from './process-memory.js';
import type { Region } from './region.js';
import type { Access } from './sample-feed.js';
import { STRATEGIES } from './strategies.js';

/** After this long, fresh samples are worth more than the rest of the old ones. */
const STALE_SAMPLE_SECONDS = 2;
const THREADS_AT_ONCE = 4;
/** K counts these, so that a window is as large whatever this machine's pages are. */
const PAPER_PAGE_BYTES = 4096;
/** The strategies that pick single pages make as many for each access as a window has pages. */
const MOST_RANGES = 4096;

function union(ranges: Range[]): Range[] {
  const merged: Range[] = [];
  for (const range of ranges.sort((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (!last || range.start > last.end) merged.push(range);
    else merged[merged.length - 1] = { start: last.start, end: Math.max(last.end, range.end) };
  }
  return merged;
}

/** What the mover knows now. */
interface Mover {
  /** Where a thread is placed, and where its pages may follow it. */
  readonly nodeOf: (thread: JobThread) => number | undefined;
  readonly targetOf: (thread: JobThread) => number | undefined;
  readonly isMovable: (node: number) => boolean;
  readonly isFresh: () => boolean;
  /** Whether the policy has chosen the nodes for an address. */
  readonly isPlaced: (address: number) => boolean;
  readonly random: () => number;
}

/** Of one process. */
export class Windows {
  private readonly owners: BlockOwners;

  constructor(
    private readonly memory: ProcessMemory,
    private readonly settings: Pick<Settings, 'migrationStrategy' | 'migrationPages'>,
    private readonly tools: MoveTools,
    private readonly mover: Mover,
  ) {
    this.owners = new BlockOwners(mover.nodeOf);
  }

  /** All accesses are entered before anything moves, so that a window knows its neighbours. */
  claim(accesses: readonly AddressSample[]): void {
    const now = this.tools.host.now();
    for (const { thread, address } of accesses) this.owners.claim(thread, address, now);
  }

  /** The remote ones, except to data that threads on several nodes use: that would be no more local anywhere else. */
  worthPulling(accesses: readonly Access[], isOnOneNode: boolean): Access[] {
    const { samples, isSampledInTurns } = this.memory;
    const { nodeOf, targetOf } = this.mover;
    const remote = accesses.filter(({ thread, node }) => (targetOf(thread) ?? node) !== node);
    if (isOnOneNode) return remote.filter((access) => this.mayPull(access));
    // Another thread's last turn may be long ago, and still tells what it uses.
    const since = isSampledInTurns ? -Infinity : this.tools.host.now() - CLAIM_SECONDS;
    return [...groupBy(remote, ({ address }) => this.memory.regionAt(address))].flatMap(
      ([region, inside]) => {
        if (!region) return inside.filter((access) => this.mayPull(access));
        const nodes = samples.privateNodesIn(region.mapping, since, nodeOf);
        const own = inside.filter(({ thread }) => samples.isTelling(thread) && nodes.has(nodeOf(thread)));
        if (isSampledInTurns && own.length > 0) this.claim(samples.in(region.mapping));
        return own.filter((access) => this.mayPull(access));
      },
    );
  }

  /** A thread's windows move together, because each call to the kernel waits for every CPU. Returns those that got pages. */
  async pull(accesses: readonly Access[]): Promise<JobThread[]> {
    const { host } = this.tools;
    const groups = groupBy(
      accesses.toReversed(),
      ({ thread, node, address }) => `${thread.id} ${node} ${this.memory.regionAt(address)?.mapping.start}`,
    );
    // A stream of samples soon brings fresher ones.
    const staleAt = this.memory.isSampledInTurns ? Infinity : host.now() + STALE_SAMPLE_SECONDS;
    const served: JobThread[] = [];
    await forEachConcurrent(THREADS_AT_ONCE, groups.values(), async (group) => {
      if (host.now() < staleAt && (await this.pullTogether(group))) served.push(group[0]!.thread);
    });
    return served;
  }

  private mayPull({ thread, address, node: source }: Access): boolean {
    const node = this.mover.targetOf(thread);
    if (node === undefined || node === source || !this.mover.isMovable(source)) return false;
    if (this.mover.isPlaced(address)) return false;
    const region = this.memory.regionAt(address);
    // It may have been mapped since the last scan, which the mover repeats before it moves anything.
    if (!region) return !this.mover.isFresh();
    const now = this.tools.host.now();
    return region.isLarge && region.mayTry(node, now) && this.owners.mayTake(address, node, now);
  }

  /** The least that moves. */
  private unitBytesOf({ mapping }: Region): number {
    const { pageBytes, hugePageBytes } = this.tools.host.memory;
    return mapping.hugeBytes > mapping.residentBytes / 2 ? hugePageBytes : pageBytes;
  }

  private windowsRound(accesses: readonly Access[], region: Region): Range[] {
    const { migrationStrategy, migrationPages } = this.settings;
    const shape = {
      mapping: region.mapping,
      unitBytes: this.unitBytesOf(region),
      windowBytes: migrationPages * PAPER_PAGE_BYTES,
      random: this.mover.random,
    };
    let ranges: Range[] = [];
    for (const { address, earlier } of accesses) {
      ranges = ranges.concat(STRATEGIES[migrationStrategy]({ ...shape, address, earlier }));
      if (ranges.length >= MOST_RANGES) break;
    }
    return union(ranges);
  }

  /** They are one thread's, to one region, and were on one node. */
  private async pullTogether(sampled: readonly Access[]): Promise<boolean> {
    const { memory, owners, settings, mover } = this;
    const { host, emit } = this.tools;
    const { thread, address, node: source } = sampled[0]!;
    const own = memory.regionAt(address);
    // Other windows, or the kernel, may have taken them elsewhere since.
    const located = host.memory.locate(
      memory.process,
      sampled.map(({ address }) => address),
    );
    if (!own || 'failed' in located) return false;
    const accesses = sampled.filter((access, index) => located[index] === source && this.mayPull(access));
    if (accesses.length === 0) return false;

    const node = mover.targetOf(thread)!;
    const isResident = settings.migrationStrategy === 'resident';
    let hasMoved = false;
    for (const region of isResident ? memory.regions.filter(({ mayMove }) => mayMove) : [own]) {
      const ranges = owners
        .trim(this.windowsRound(accesses, region), node, host.now(), this.unitBytesOf(region))
        .filter(({ start }) => !mover.isPlaced(start));
      // Pages on any other node than the sampled one's were put there by or for some other thread.
      const move = { region, ranges, node, sources: new Set([source]), reason: 'remote samples' } as const;
      const isStillWanted = (): boolean => mover.targetOf(thread) === node;
      const release = owners.reserve(ranges);
      const { moved } = await moveRegion(memory, { ...move, isStillWanted }, this.tools);
      release();

      hasMoved ||= moved.length > 0;
      if (owners.recordMove(moved, thread, node, host.now()))
        emit({
          type: 'note',
          text: `threads of ${memory.process.name} on several nodes share memory, so it was left to rest`,
        });
    }
    return hasMoved;
  }
}
