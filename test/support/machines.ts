import { describeMachine } from '../../src/host/topology/machine.js';
import type { Topology } from '../../src/host/topology/topology.js';

export const range = (length: number, from = 0) => Array.from({ length }, (_, index) => from + index);

/** `shape` lists, for each node, the number of cores behind each of its caches. */
export function topologyOf(shape: number[][], threadsPerCore = 1): Topology {
  let next = 0;
  const nodes = shape.map((caches) =>
    caches.map((cores) => range(cores).map(() => range(threadsPerCore).map(() => next++))),
  );
  return {
    cpus: range(next),
    nodes: nodes.map((caches, id) => ({
      id,
      cpus: caches.flat(2),
      memoryBytes: 2 ** 34,
      distances: Object.fromEntries(nodes.map((_, to) => [to, to === id ? 10 : 20])),
    })),
    cores: nodes.flat(2),
    caches: nodes
      .flat()
      .map((cores) => ({ level: 3, cpus: cores.flat(), bytes: cores.length * 2 * 2 ** 20 })),
  };
}

export const machineOf = (shape: number[][], threadsPerCore = 1) =>
  describeMachine(topologyOf(shape, threadsPerCore));

/** The paper's example: four nodes of two cores. */
export const FOUR_BY_TWO = [[2], [2], [2], [2]];
