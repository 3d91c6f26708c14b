// Holds a plan's placements of shared data to the constraints: data goes only to its users' nodes, only where there is
// room, and not if that leaves clearly fewer of the accesses to it local.
import type { Emit } from '../events.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import { SAMPLING_ERROR } from '../memory/region.js';
import { sharedDataOf } from '../memory/shared-data.js';
import { excessOf, type PlacedData } from '../memory/interleaving.js';
import type { DataPlacement } from '../../policy/contract.js';
import { getOrAdd, sum } from '../../util/collections.js';
import type { Rules } from './constraints.js';
import type { Outcome } from './filter.js';

function whyHarmful(
  placed: PlacedData,
  nodeOf: ReadonlyMap<JobThread, number>,
  rules: Rules,
): string | undefined {
  const { data, nodes } = placed;
  const usersNodes = new Set([...data.shareOf.keys()].map((thread) => nodeOf.get(thread)));
  if (rules.pages !== 'follow') return 'the plan does not set moveMemory';
  if (!data.isMovable) return 'its pages cannot move';
  if (usersNodes.has(undefined)) return 'some of its users have no place';
  if (!nodes.every((node) => usersNodes.has(node))) return 'the plan names a node where no thread uses it';
  const bytesEach = (data.bytes * excessOf(placed)) / nodes.length;
  const hasRoom = (node: number): boolean =>
    rules.machine.movableNodes.has(node) && bytesEach <= Math.max(0, rules.spareBytes(node));
  const total = sum(data.countsByNode.values(), Number);
  const isToGain = (node: number): boolean => (data.countsByNode.get(node) ?? 0) < total / nodes.length;
  if (!nodes.filter(isToGain).every(hasRoom)) return 'a node has no room for its part';

  // By the samples themselves: an array that is dealt out in small chunks looks shared, and may be all local.
  const samples = data.extents.flatMap((extent) => extent.samples);
  const localNow = sum(samples, ({ thread, node }) => Number(nodeOf.get(thread) === node));
  const localThen = sum(samples, ({ thread }) => Number(nodes.includes(nodeOf.get(thread)!))) / nodes.length;
  return localNow - localThen > (SAMPLING_ERROR / 2) * samples.length
    ? 'fewer of the accesses to it would be local'
    : undefined;
}

export function filterData(
  placements: readonly DataPlacement[],
  outcomes: readonly Outcome[],
  rules: Rules,
  emit: Emit,
): Map<JobProcess, PlacedData[]> {
  const accepted = new Map<JobProcess, PlacedData[]>();
  if (placements.length === 0) return accepted;
  const nodeOf = new Map(outcomes.map(({ member, domain }) => [member.period.thread, domain.memoryNode]));
  const memoryOf = new Map(outcomes.map(({ member, group }) => [member.period.thread.id, group.memory]));
  for (const { id, nodes, reason } of placements) {
    const memory = memoryOf.get(id);
    const data = memory && sharedDataOf(memory).find((one) => one.id === id);
    if (!data) continue;
    const placed = { data, nodes, reason };
    const why = whyHarmful(placed, nodeOf, rules);
    if (why)
      emit({ type: 'note', text: `the shared data of ${memory.process.name} was left in place: ${why}` });
    else getOrAdd(accepted, memory.process, () => []).push(placed);
  }
  return accepted;
}
