import type { Host } from '../../host/host.js';
import { sum } from '../../util/collections.js';
import type { Settings } from '../settings/options.js';
import { ALL_HOT_SHARE, NEGLIGIBLE_BYTES, PICKING_SECONDS, SPIKE_SECONDS } from '../tunables.js';
import type { ProcessMemory } from './process-memory.js';
import { type Region } from './region.js';

/** The one node of all of a process's busy threads. */
export interface Destination {
  readonly node: number;
  readonly since: number;
}

/** The regions that are to move whole, those with the most to move first. */
export function dueRegions(
  memory: ProcessMemory,
  { node, since }: Destination,
  host: Pick<Host, 'now' | 'sampler'>,
  { migrationStrategy, dryRun }: Pick<Settings, 'migrationStrategy' | 'dryRun'>,
): Region[] {
  if (memory.bytesAwayFrom(node) < NEGLIGIBLE_BYTES) return [];
  const now = host.now();
  const isSampled = !dryRun && now - memory.lastSampleAt < PICKING_SECONDS;

  function isPickedByOthers(region: Region): boolean {
    if (isSampled && host.sampler!.isPrecise) return true;
    if ((region.hotShare ?? 1) >= ALL_HOT_SHARE) return false;
    if (memory.isSampledInBursts && !dryRun) return true;
    const mayHaveArrived = (region.bytesByNode.get(node) ?? 0) > region.hotBytes - NEGLIGIBLE_BYTES;
    const isPicked = isSampled || (memory.isBalanced && now - since < PICKING_SECONDS);
    return isPicked || (mayHaveArrived && (memory.isBalanced || host.sampler !== undefined));
  }

  const isLasting = ({ hotSince, lastHotAt }: Region): boolean =>
    hotSince <= since || lastHotAt - hotSince >= SPIKE_SECONDS;
  const isAboutToBeSampled = ({ hotShare }: Region): boolean =>
    memory.isSampledInBursts && hotShare === undefined;
  const isWanted = (region: Region): boolean =>
    migrationStrategy === 'resident' ||
    (region.isHot && isLasting(region) && !isPickedByOthers(region) && !isAboutToBeSampled(region));
  const movableBytes = (region: Region): number => region.bytesAwayFrom(node) - region.mapping.sharedBytes;

  const due = memory.regions.filter(
    (region) => region.mayTry(node, now) && isWanted(region) && movableBytes(region) > 0,
  );
  return sum(due, movableBytes) < NEGLIGIBLE_BYTES
    ? []
    : due.sort((a, b) => movableBytes(b) - movableBytes(a));
}
