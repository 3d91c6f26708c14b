// The page migration of section 4.2 of the paper: for a sampled access that is remote, move a window of K pages
// round it to the node of the thread that made it.
import { getOrAdd, groupBy, minBy, sum } from '../util/collections.js';
import { forEachConcurrent } from '../util/concurrent.js';
import { seededRandom } from '../util/random.js';
import type { JobProcess, JobThread } from '../host/host.js';
import type { AddressSample, AddressSampler, Mapping } from '../host/memory.js';
import { MovableMappings } from './movable.js';
import { WORTH_MOVING_BYTES, type MoveContext } from './move-context.js';
import { STRATEGIES } from './strategies.js';
import { BlockOwners } from './block-owners.js';

const BUSY_PAUSE_SECONDS = 0.01;
const WINDOWS_AT_ONCE = 6;
// After this long, fresh samples are worth more than the rest of the old ones.
const ROUND_SECONDS = 2;
// What a thread's home is judged from.
const TRAIL_LENGTH = 32;
const SAMPLES_FOR_HOME = 8;
const SILENCE_SECONDS = 5;

interface Sampled {
  readonly territory: BlockOwners;
  readonly movable: MovableMappings;
  lastSampleAt: number;
}

interface RemoteAccess extends AddressSample {
  readonly earlier: readonly number[];
}

export class SampleMover {
  private readonly processes = new WeakMap<JobProcess, Sampled>();
  /** Each thread's latest sampled addresses, and the nodes that they were on. */
  private readonly trails = new WeakMap<JobThread, { address: number; node: number }[]>();
  // The same on every run, so that a simulation repeats.
  private readonly random = seededRandom(1);

  constructor(
    private readonly context: MoveContext,
    private readonly sampler: AddressSampler,
  ) {}

  /** Drains every 10 ms while it finds pages to move, and slows to once an interval when it does not. */
  async run(): Promise<void> {
    const { host, settings, signal } = this.context;
    for (let pause = settings.interval; !signal.aborted; await host.sleep(pause, signal)) {
      const movedBytes = await this.serve(this.drain());
      pause = movedBytes > 0 ? BUSY_PAUSE_SECONDS : Math.min(2 * pause, settings.interval);
    }
  }

  hasRecentSamples(process: JobProcess): boolean {
    return (
      this.context.host.now() - (this.processes.get(process)?.lastSampleAt ?? -Infinity) < SILENCE_SECONDS
    );
  }

  /** The node that most of a thread's sampled accesses went to, if one has most. */
  homeOf(thread: JobThread): number | undefined {
    const trail = this.trails.get(thread)?.slice(-TRAIL_LENGTH) ?? [];
    const [node, hits = []] =
      minBy(
        groupBy(trail, ({ node }) => node),
        ([, { length }]) => -length,
      ) ?? [];
    return trail.length >= SAMPLES_FOR_HOME && hits.length > trail.length / 2 ? node : undefined;
  }

  /** All claims are entered before anything moves, so that a window knows its neighbours. */
  private drain(): RemoteAccess[] {
    const { host, nodeOfThread, movableNodes } = this.context;
    const remote: RemoteAccess[] = [];
    for (const [process, samples] of groupBy(this.sampler.drain(), ({ thread }) => thread.process)) {
      const state = this.stateOf(process);
      state.lastSampleAt = host.now();
      const nodes = host.memory.locate(
        process,
        samples.map(({ address }) => address),
      );
      if ('failed' in nodes) continue;
      samples.forEach(({ thread, address }, index) => {
        const node = nodes[index]!;
        const target = nodeOfThread.get(thread);
        if (!movableNodes.has(node)) return;
        state.territory.claim(thread, address, state.lastSampleAt);
        const trail = getOrAdd(this.trails, thread, () => []);
        if (target !== undefined && target !== node)
          remote.push({ thread, address, earlier: trail.slice(-2).map((step) => step.address) });
        if (trail.push({ address, node }) === 2 * TRAIL_LENGTH) trail.splice(0, TRAIL_LENGTH);
      });
    }
    return remote;
  }

  private stateOf(process: JobProcess): Sampled {
    return getOrAdd(this.processes, process, () => ({
      territory: new BlockOwners((thread) => this.context.nodeOfThread.get(thread)),
      movable: new MovableMappings(this.context.host, process),
      lastSampleAt: 0,
    }));
  }

  /** Takes the threads in turn, each one's newest access first. Returns the bytes moved. */
  private async serve(accesses: readonly RemoteAccess[]): Promise<number> {
    const { moving, settings, host } = this.context;
    const free = settings.dryRun ? [] : accesses.filter(({ thread }) => !moving.has(thread.process));
    const turns = [...groupBy(free.toReversed(), ({ thread }) => thread).values()]
      .flatMap((own) => own.map((access, turn) => ({ access, turn })))
      .sort((a, b) => a.turn - b.turn);
    const processes = new Set(free.map(({ thread }) => thread.process));

    let movedBytes = 0;
    const staleAt = host.now() + ROUND_SECONDS;
    for (const process of processes) moving.add(process);
    await forEachConcurrent(WINDOWS_AT_ONCE, turns.values(), async ({ access }) => {
      const bytes = host.now() < staleAt ? await this.pull(access, this.stateOf(access.thread.process)) : 0;
      movedBytes += bytes;
    });
    for (const process of processes) moving.delete(process);
    return movedBytes;
  }

  private async pull(
    { thread, address, earlier }: RemoteAccess,
    { territory, movable }: Sampled,
  ): Promise<number> {
    const { host, settings, emit, movableNodes } = this.context;
    const { process } = thread;
    const node = this.context.nodeOfThread.get(thread);
    if (node === undefined || !movableNodes.has(node) || !territory.mayTake(address, node, host.now()))
      return 0;
    // An earlier window, or the kernel, may have brought it over since.
    const located = host.memory.locate(process, [address]);
    const source = 'failed' in located ? node : located[0]!;
    if (source === node || !movableNodes.has(source)) return 0;

    const mappings = await movable.get();
    const own = mappings.find(({ start, end }) => start <= address && address < end);
    // Stacks, locks and libraries' data are small, and their owner is whoever was sampled last.
    if (!own || own.residentBytes < WORTH_MOVING_BYTES) return 0;
    if (!territory.mayTake(address, node, host.now())) return 0;

    const { pageBytes, hugePageBytes } = host.memory;
    const pullFrom = async (mapping: Mapping): Promise<number> => {
      const unitBytes = mapping.hugeBytes > mapping.residentBytes / 2 ? hugePageBytes : pageBytes;
      const access = {
        address,
        earlier,
        mapping,
        unitBytes,
        windowBytes: settings.migrationPages * pageBytes,
        random: this.random,
      };
      const ranges = territory.trim(STRATEGIES[settings.migrationStrategy](access), node, host.now());
      const isStillWanted = (): boolean => this.context.nodeOfThread.get(thread) === node;
      const release = territory.reserve(ranges);
      // Pages on any other node than the sampled one's were put there by or for some other thread.
      const transfer = await this.context.transfer(
        {
          process,
          mapping,
          ranges,
          node,
          sources: new Set([source]),
          isStillWanted,
        },
        'remote samples',
      );

      release();

      const moved = [...transfer.touchedBlocks].map((start) => ({ start, end: start + hugePageBytes }));
      if (territory.recordMove(moved, thread, node, host.now())) {
        emit({
          type: 'note',
          text: `threads of ${process.name} on several nodes share memory, so it was left to rest`,
        });
      }
      if (transfer.stuckBytes > transfer.movedBytes || transfer.stoppedBy === 'full')
        territory.recordRefusal(ranges, host.now());
      return transfer.movedBytes;
    };
    const moved: number[] = [];
    for (const mapping of settings.migrationStrategy === 'resident' ? mappings : [own])
      moved.push(await pullFrom(mapping));
    return sum(moved, Number);
  }
}
