// The parts of a process's memory that several threads use. They are ranges and not mappings, because the kernel
// merges neighbouring arrays into one mapping.
import type { JobThread } from '../../host/job.js';
import type { Range } from '../../host/memory.js';
import { addTo, sum } from '../../util/collections.js';
import { NEGLIGIBLE_BYTES } from '../tunables.js';
import type { ProcessMemory } from './process-memory.js';
import { type Region } from './region.js';
import { sharedExtents } from './sharing.js';
import type { LocatedSample } from './thread-samples.js';

export interface Extent extends Range {
  readonly region: Region;
  readonly samples: readonly LocatedSample[];
}

/** The extents that one set of threads uses. No thread uses two of these. */
export interface SharedRanges {
  readonly id: number;
  readonly extents: readonly Extent[];
  readonly bytes: number;
  /** For each user, the fraction of its samples that fell in it. */
  readonly shareOf: ReadonlyMap<JobThread, number>;
  readonly countsByNode: ReadonlyMap<number, number>;
  readonly isMovable: boolean;
}

function groupByUsers(extents: readonly Extent[]): Extent[][] {
  let groups: { extents: Extent[]; users: Set<JobThread> }[] = [];
  for (const extent of extents) {
    const users = [...new Set(extent.samples.map(({ thread }) => thread))];
    const met = groups.filter((group) => users.some((user) => group.users.has(user)));
    groups = groups.filter((group) => !met.includes(group));
    groups.push({
      extents: [...met.flatMap((group) => group.extents), extent],
      users: new Set([...met.flatMap((group) => [...group.users]), ...users]),
    });
  }
  return groups.map((group) => group.extents);
}

function describe(extents: readonly Extent[], memory: ProcessMemory): SharedRanges {
  const [shareOf, countsByNode] = [new Map<JobThread, number>(), new Map<number, number>()];
  for (const { thread, node } of extents.flatMap(({ samples }) => samples)) {
    addTo(shareOf, thread, 1 / memory.samples.of(thread)!.byAddress.length);
    addTo(countsByNode, node, 1);
  }
  return {
    id: Math.min(...[...shareOf.keys()].map(({ id }) => id)),
    extents,
    bytes: sum(extents, ({ start, end, region }) => Math.min(end - start, region.mapping.residentBytes)),
    shareOf,
    countsByNode,
    isMovable: memory.gpuNodes.length === 0 && extents.every(({ region }) => !region.fixed),
  };
}

function find(memory: ProcessMemory): SharedRanges[] {
  const extents = memory.regions.flatMap((region) =>
    region.isLarge
      ? sharedExtents(memory.samples.in(region.mapping)).map((samples) => ({
          region,
          samples,
          start: samples[0]!.address,
          end: samples.at(-1)!.address + 1,
        }))
      : [],
  );
  return groupByUsers(extents)
    .map((group) => describe(group, memory))
    .filter(({ bytes }) => bytes >= NEGLIGIBLE_BYTES);
}

const known = new WeakMap<ProcessMemory, { version: number; hot: object; data: readonly SharedRanges[] }>();

export function sharedDataOf(memory: ProcessMemory): readonly SharedRanges[] {
  const { hot, samples } = memory;
  if (!hot || !memory.hasPreciseSamples) return [];
  const last = known.get(memory);
  if (last?.version === samples.version && last.hot === hot) return last.data;
  const data = find(memory);
  known.set(memory, { version: samples.version, hot, data });
  return data;
}
