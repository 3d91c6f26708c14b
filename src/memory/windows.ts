// Section 4.2 of the paper: a sampled access to another node moves a window of K pages to the thread that made it.
import type { Settings } from '../config/options.js';
import type { JobThread } from '../host/host.js';
import { groupBy } from '../util/collections.js';
import { forEachConcurrent } from '../util/concurrent.js';
import { BlockOwners, CLAIM_SECONDS } from './block-owners.js';
import { moveRegion, type MoveTools } from './move-region.js';
import type { ProcessMemory } from './process-memory.js';
import type { Access } from './sample-feed.js';
import { STRATEGIES } from './strategies.js';

/** After this long, fresh samples are worth more than the rest of the old ones. */
const STALE_SAMPLE_SECONDS = 2;
const WINDOWS_AT_ONCE = 4;

/** What the mover knows now. */
interface Mover {
  /** Where a thread is placed, and where its pages may follow it. */
  readonly nodeOf: (thread: JobThread) => number | undefined;
  readonly targetOf: (thread: JobThread) => number | undefined;
  readonly isMovable: (node: number) => boolean;
  readonly isFresh: () => boolean;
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
  claim(accesses: readonly Access[]): void {
    const now = this.tools.host.now();
    for (const { thread, address } of accesses) this.owners.claim(thread, address, now);
  }

  /** The remote ones, except to data that threads on several nodes use: that would be no more local anywhere else. */
  worthPulling(accesses: readonly Access[], isOnOneNode: boolean): Access[] {
    const { memory } = this;
    const { nodeOf } = this.mover;
    const remote = accesses.filter((access) => this.mayPull(access));
    if (isOnOneNode) return remote;
    return [...groupBy(remote, ({ address }) => memory.regionAt(address))].flatMap(([region, inside]) => {
      if (!region) return inside;
      const nodes = memory.samples.privateNodesIn(
        region.mapping,
        this.tools.host.now() - CLAIM_SECONDS,
        nodeOf,
      );
      return inside.filter(({ thread }) => memory.samples.isKnown(thread) && nodes.has(nodeOf(thread)));
    });
  }

  /** The threads take turns, each with its newest access first. Returns whether anything moved. */
  async pull(accesses: readonly Access[]): Promise<boolean> {
    const { host } = this.tools;
    const turns = [...groupBy(accesses.toReversed(), ({ thread }) => thread).values()]
      .flatMap((own) => own.map((access, turn) => ({ access, turn })))
      .sort((a, b) => a.turn - b.turn);
    const staleAt = host.now() + STALE_SAMPLE_SECONDS;
    let hasMoved = false;
    await forEachConcurrent(WINDOWS_AT_ONCE, turns.values(), async ({ access }) => {
      if (host.now() < staleAt && (await this.pullOne(access))) hasMoved = true;
    });
    return hasMoved;
  }

  private mayPull({ thread, address, node: source }: Access): boolean {
    const node = this.mover.targetOf(thread);
    if (node === undefined || node === source || !this.mover.isMovable(source)) return false;
    const region = this.memory.regionAt(address);
    // It may have been mapped since the last scan, which the mover repeats before it moves anything.
    if (!region) return !this.mover.isFresh();
    const now = this.tools.host.now();
    return (
      region.isLarge && region.mayMove && now >= region.retryAt && this.owners.mayTake(address, node, now)
    );
  }

  private async pullOne(access: Access): Promise<boolean> {
    const { memory, owners, settings, mover } = this;
    const { host, emit } = this.tools;
    const { thread, address, earlier } = access;
    const own = memory.regionAt(address);
    // An earlier window, or the kernel, may have brought it over since.
    const located = host.memory.locate(memory.process, [address]);
    if (!own || 'failed' in located || !this.mayPull({ ...access, node: located[0]! })) return false;

    const node = mover.targetOf(thread)!;
    const { pageBytes, hugePageBytes } = host.memory;
    const windowBytes = settings.migrationPages * pageBytes;
    const isResident = settings.migrationStrategy === 'resident';
    let hasMoved = false;
    for (const region of isResident ? memory.regions.filter(({ mayMove }) => mayMove) : [own]) {
      const { mapping } = region;
      const unitBytes = mapping.hugeBytes > mapping.residentBytes / 2 ? hugePageBytes : pageBytes;
      const window = STRATEGIES[settings.migrationStrategy]({
        address,
        earlier,
        mapping,
        unitBytes,
        windowBytes,
        random: mover.random,
      });
      const ranges = owners.trim(window, node, host.now());
      // Pages on any other node than the sampled one's were put there by or for some other thread.
      const move = { region, ranges, node, sources: new Set(located), reason: 'remote samples' } as const;
      const isStillWanted = (): boolean => mover.targetOf(thread) === node;
      const release = owners.reserve(ranges);
      const { touchedBlocks } = await moveRegion(memory, { ...move, isStillWanted }, this.tools);
      release();

      hasMoved ||= touchedBlocks.size > 0;
      const moved = [...touchedBlocks].map((start) => ({ start, end: start + hugePageBytes }));
      if (owners.recordMove(moved, thread, node, host.now()))
        emit({
          type: 'note',
          text: `threads of ${memory.process.name} on several nodes share memory, so it was left to rest`,
        });
    }
    return hasMoved;
  }
}
