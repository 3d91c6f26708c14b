// The one queue through which every page moves, the hottest ranges first.
import type { Host } from '../../host/host.js';
import type { Range } from '../../host/memory.js';
import { firstIndexWhere } from '../../util/collections.js';
import type { Emit, EventOf } from '../events.js';
import { MOVES_AT_ONCE, NEGLIGIBLE_BYTES } from '../tunables.js';
import type { MigrationRate } from './migration-rate.js';
import type { ProcessMemory } from './process-memory.js';
import { type Region } from './region.js';
import type { Room } from './room.js';
import { Transfer } from './transfer.js';

/** A long move is reported as it goes. */
const REPORT_SECONDS = 2;

/** Address ranges of one region that are to go to a node. */
export interface Move {
  readonly region: Region;
  readonly ranges: readonly Range[];
  readonly node: number;
  /** The nodes that pages may be taken from. */
  readonly sources: ReadonlySet<number>;
  readonly reason: EventOf<'pages'>['reason'];
  readonly isStillWanted: () => boolean;
  readonly onDone?: (transfer: Transfer) => void;
}

interface Entry {
  readonly memory: ProcessMemory;
  readonly move: Move;
  readonly heat: number;
  readonly resolve: () => void;
  reportedBytes: number;
  reportedAt: number;
}

export class MoveQueue {
  /** The hottest is last. */
  private readonly waiting: Entry[] = [];
  private readonly running = new Map<Entry, Transfer>();
  private isClosed = false;

  constructor(
    private readonly host: Host,
    private readonly rate: MigrationRate,
    private readonly room: Room,
    private readonly emit: Emit,
  ) {}

  /** `heat` is how often a hot byte of the process is used, on any scale. Resolves when all are done. */
  async run(memory: ProcessMemory, moves: readonly Move[], heat: number): Promise<void> {
    const enqueue = (move: Move): Promise<void> =>
      new Promise((resolve) => {
        // Only a whole mapping has cold pages in it.
        const own = heat * (move.reason === 'hot mappings' ? (move.region.hotShare ?? 1) : 1);
        const place = firstIndexWhere(this.waiting, (other) => other.heat >= own);
        this.waiting.splice(place, 0, { memory, move, heat: own, resolve, reportedBytes: 0, reportedAt: 0 });
      });
    const done = moves.map(enqueue);
    this.startNext();
    await Promise.all(done);
  }

  /** Reports the moves that are under way, whose last batches the kernel will finish, and starts no more. */
  close(): void {
    for (const [entry, { movedBytes, bytesInFlight }] of this.running)
      this.report(entry, movedBytes + bytesInFlight);
    this.isClosed = true;
  }

  private startNext(): void {
    while (this.running.size < MOVES_AT_ONCE && this.waiting.length > 0) void this.start(this.waiting.pop()!);
  }

  private async start(entry: Entry): Promise<void> {
    const { memory, move } = entry;
    const { region, node } = move;
    entry.reportedAt = this.host.now();
    const transfer: Transfer = new Transfer(this.host.memory, this.rate, {
      ...move,
      process: memory.process,
      mapping: region.mapping,
      remoteBytes: move.reason === 'hot mappings' ? region.bytesAwayFrom(node) : undefined,
      // The mapping may have gone while the move waited, and another have taken its addresses.
      isStillWanted: () =>
        !this.isClosed && memory.regionAt(region.mapping.start) === region && move.isStillWanted(),
      hasRoomFor: (bytes) => bytes <= memory.roomOn(node, this.room.spareBytes(node)),
      onMoved: (from, bytes) => {
        memory.recordMove(region, from, node, bytes);
        if (this.host.now() - entry.reportedAt >= REPORT_SECONDS) this.report(entry, transfer.movedBytes);
      },
    });
    this.running.set(entry, transfer);
    if (region.mayTry(node, this.host.now())) {
      await transfer.run();
      this.report(entry, transfer.movedBytes);
      this.recordRefusal(entry, transfer);
      move.onDone?.(transfer);
    }
    this.running.delete(entry);
    entry.resolve();
    this.startNext();
  }

  private report(entry: Entry, movedBytes: number): void {
    const [{ process }, { node, reason }, bytes] = [
      entry.memory,
      entry.move,
      movedBytes - entry.reportedBytes,
    ];
    [entry.reportedBytes, entry.reportedAt] = [movedBytes, this.host.now()];
    if (bytes > 0 && !this.isClosed) this.emit({ type: 'pages', process, node, bytes, reason });
  }

  /** Tells the model of the process what would not move, and why. */
  private recordRefusal({ memory, move }: Entry, { movedBytes, stuckBytes, stoppedBy }: Transfer): void {
    const { region, node } = move;
    const [leftBytes, now] = [region.bytesAwayFrom(node), this.host.now()];
    const note = (text: string): void => this.emit({ type: 'note', text: `node ${node} ${text}` });
    if (stoppedBy === 'full') note('was too full to take more pages');
    if (stoppedBy === 'split') {
      note('had no huge pages free, so pages stopped moving there once the kernel had split some');
      this.room.close(node);
      return memory.recordRefusal(region, { node, bytes: leftBytes, why: 'full', isHarmful: true }, now);
    }
    const isWhole = move.reason === 'hot mappings';
    const hasFailed = isWhole ? leftBytes >= Math.min(movedBytes, NEGLIGIBLE_BYTES) : stuckBytes > movedBytes;
    // The pages that were not tried are taken to be like those that were.
    const bytes = isWhole && !stoppedBy ? stuckBytes : leftBytes;
    if (stoppedBy ? stoppedBy !== 'unwanted' : hasFailed)
      memory.recordRefusal(region, { node, bytes, why: stoppedBy === 'full' ? 'full' : 'stuck' }, now);
  }
}
