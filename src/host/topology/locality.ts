import { sum } from '../../util/collections.js';

/**
 * The fraction of a process's hot memory that lies where its threads run. Nothing says which thread uses which page,
 * so for a process that spans nodes this is the most that it can be.
 */
export function localShare(
  hotByNode: Iterable<readonly [number, number]>,
  nodesOfThreads: readonly number[],
): number | undefined {
  const amounts = [...hotByNode];
  const total = sum(amounts, ([, amount]) => amount);
  if (total === 0 || nodesOfThreads.length === 0) return undefined;
  return sum(amounts, ([node, amount]) =>
    Math.min(amount / total, nodesOfThreads.filter((other) => other === node).length / nodesOfThreads.length),
  );
}

/** The true share, from the threads whose own is known. */
export function meanLocalShare(ofThreads: readonly (number | null | undefined)[]): number | undefined {
  const known = ofThreads.filter((share) => typeof share === 'number');
  return known.length > 0 ? sum(known, Number) / known.length : undefined;
}
