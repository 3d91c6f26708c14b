import type { Emit, EventOf } from '../host/events.js';
import type { Host } from '../host/host.js';
import type { Range } from '../host/memory.js';
import type { ProcessMemory } from './process-memory.js';
import type { RateLimit } from './rate-limit.js';
import { NEGLIGIBLE_BYTES, type Region } from './region.js';
import type { Room } from './room.js';
import { Transfer } from './transfer.js';

export interface MoveTools {
  readonly host: Host;
  readonly rate: RateLimit;
  readonly room: Room;
  readonly emit: Emit;
}

interface Move {
  readonly region: Region;
  readonly ranges: readonly Range[];
  readonly node: number;
  readonly sources: ReadonlySet<number>;
  readonly reason: EventOf<'pages'>['reason'];
  readonly isStillWanted: () => boolean;
}

/** Moves a region or a window in it, and tells the model what moved and what would not. */
export async function moveRegion(
  memory: ProcessMemory,
  { region, reason, ...request }: Move,
  { host, rate, room, emit }: MoveTools,
): Promise<Transfer> {
  const { process } = memory;
  const { node } = request;
  const isWhole = reason === 'hot mappings';
  const transfer = await new Transfer(host.memory, rate, {
    ...request,
    process,
    mapping: region.mapping,
    remoteBytes: isWhole ? region.bytesAwayFrom(node) : undefined,
    hasRoomFor: (bytes) => bytes <= memory.roomOn(node, room.spareBytes(node)),
    onMoved: (from, bytes) => memory.recordMove(region, from, node, bytes),
  }).run();

  const { movedBytes, stuckBytes, stoppedBy } = transfer;
  if (movedBytes > 0) emit({ type: 'pages', process, node, bytes: movedBytes, reason });
  if (stoppedBy === 'full') emit({ type: 'note', text: `node ${node} was too full to take more pages` });
  const leftBytes = region.bytesAwayFrom(node);
  if (stoppedBy === 'split') {
    emit({
      type: 'note',
      text: `node ${node} had no huge pages free, so pages stopped moving there once the kernel had split some`,
    });
    room.close(node);
    memory.recordRefusal(region, { node, bytes: leftBytes, why: 'full', isHarmful: true }, host.now());
    return transfer;
  }
  const hasFailed = isWhole ? leftBytes >= Math.min(movedBytes, NEGLIGIBLE_BYTES) : stuckBytes > movedBytes;
  // The pages that were not tried are taken to be like those that were.
  const bytes = isWhole && !stoppedBy ? stuckBytes : leftBytes;
  if (stoppedBy ? stoppedBy !== 'unwanted' : hasFailed)
    memory.recordRefusal(region, { node, bytes, why: stoppedBy === 'full' ? 'full' : 'stuck' }, host.now());
  return transfer;
}
