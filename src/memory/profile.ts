import { addTo, minBy, sum } from '../util/collections.js';
import type { Mapping, Residence } from '../host/memory.js';

/** Where one process's hot memory is. */
export interface MemoryProfile {
  /** The private ones, with the share that each of the last two windows referenced. */
  readonly mappings: readonly { readonly mapping: Mapping; readonly usedShare: number | undefined }[];
  /** Resident bytes stand in until there are two windows. */
  readonly hotBytesByNode: ReadonlyMap<number, number>;
}

export function toProfile(
  latest: readonly Mapping[],
  previous: readonly Mapping[] | undefined,
  residences: ReadonlyMap<number, Residence>,
): MemoryProfile {
  const referencedBefore = new Map(previous?.map((mapping) => [mapping.start, mapping.referencedBytes]));
  const mappings: MemoryProfile['mappings'][number][] = [];
  const hotBytesByNode = new Map<number, number>();
  for (const mapping of latest) {
    if (mapping.kind !== 'private' && mapping.kind !== 'hugetlb') continue;
    const measured = previous !== undefined && mapping.kind === 'private';
    const share = measured
      ? Math.min(mapping.referencedBytes, referencedBefore.get(mapping.start) ?? 0) / mapping.residentBytes
      : 1;
    if (mapping.kind === 'private') mappings.push({ mapping, usedShare: measured ? share : undefined });
    for (const [node, bytes] of residences.get(mapping.start)?.bytesByNode ?? [])
      addTo(hotBytesByNode, node, bytes * share);
  }
  return { mappings, hotBytesByNode };
}

/**
 * The home of one of a process's `threads`. Nothing says which thread uses which pages, so a thread counts
 * as at home wherever a fair part of the memory is. Otherwise its home is where the most is.
 */
export function homeNode(
  bytesByNode: ReadonlyMap<number, number>,
  threads: number,
  runsOn: number,
): number | undefined {
  const fairPart = sum(bytesByNode.values(), Number) / threads;
  return (bytesByNode.get(runsOn) ?? 0) >= fairPart / 2
    ? runsOn
    : minBy(bytesByNode, ([, bytes]) => -bytes)?.[0];
}
