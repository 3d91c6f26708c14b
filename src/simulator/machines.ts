import { UserError } from '../util/errors.js';
import { didYouMean } from '../util/suggest.js';
import { describeMachine, type Machine } from '../topology/machine.js';
import type { Topology } from '../topology/topology.js';
import { MIB } from '../util/units.js';
import type { Hardware } from './model.js';

export interface SimulatedMachine {
  readonly name: string;
  readonly machine: Machine;
  readonly hardware: Hardware;
}

const range = (length: number, from = 0): number[] => Array.from({ length }, (_, index) => from + index);

export function evenTopology(
  nodes: number,
  cachesPerNode: number,
  coresPerCache: number,
  cacheBytes: number,
  /** By the steps between two nodes on a ring. */
  distances: readonly number[] = [],
): Topology {
  const coresPerNode = cachesPerNode * coresPerCache;
  return {
    cpus: range(nodes * coresPerNode),
    nodes: range(nodes).map((id) => ({
      id,
      cpus: range(coresPerNode, id * coresPerNode),
      memoryBytes: null,
      distances: Object.fromEntries(
        range(distances.length && nodes).map((to) => {
          const steps = Math.abs(to - id);
          return [to, distances[Math.min(steps, nodes - steps)]!];
        }),
      ),
    })),
    cores: range(nodes * coresPerNode).map((cpu) => [cpu]),
    caches: range(nodes * cachesPerNode).map((index) => ({
      level: 3,
      cpus: range(coresPerCache, index * coresPerCache),
      bytes: cacheBytes,
    })),
  };
}

// The peak bandwidth of a node for each of its cores, in GB/s: two channels of DDR2-667 for 4, twelve of DDR5-4800 for 64.
const BANDWIDTH_PER_CORE = { opteron: 10.7 / 4, epyc: 460.8 / 64 };
/** Two thirds of the peak can be sustained, and a miss moves two lines of 64 bytes: its own, and one written back or fetched ahead. */
const ceilingOf = (gigabytesPerSecond: number): number => ((2 / 3) * gigabytesPerSecond * 1e9) / 128;

/** Fitted to section 2 of the paper and to nothing else. test/simulator/model.test.ts holds it to that. */
export const OPTERON: Hardware = {
  instructionSeconds: 1 / 2.3e9,
  missSeconds: 40e-9,
  remoteLatency: 0.3,
  remoteDistance: 16,
  controllerLoad: 21.5e6,
  linkLoad: 21.5e6,
  controllerCeiling: ceilingOf(4 * BANDWIDTH_PER_CORE.opteron),
  linkCeiling: ceilingOf(4 * BANDWIDTH_PER_CORE.opteron),
  privateCacheBytes: 0.5 * MIB,
  unitBytes: 4096,
  moveBytesPerSecond: 600 * MIB,
  moveStallSeconds: 2e-6,
};

/** The Opteron's fit, scaled by the data sheets of a current server with this many cores to a node. */
function currentHardware(coresPerNode: number): Hardware {
  const controllerLoad =
    (OPTERON.controllerLoad * BANDWIDTH_PER_CORE.epyc * coresPerNode) / (BANDWIDTH_PER_CORE.opteron * 4);
  const controllerCeiling = ceilingOf(BANDWIDTH_PER_CORE.epyc * coresPerNode);
  return {
    instructionSeconds: 1 / 6.2e9,
    missSeconds: 15e-9,
    remoteLatency: 0.8,
    remoteDistance: 32,
    controllerLoad,
    linkLoad: controllerLoad / 2,
    controllerCeiling,
    linkCeiling: controllerCeiling / 2,
    privateCacheBytes: MIB,
    unitBytes: 2 * MIB,
    moveBytesPerSecond: 4096 * MIB,
    moveStallSeconds: 250e-6,
  };
}

/** A real machine's shape, with the speeds of a current server. */
export function withCurrentHardware(name: string, machine: Machine): SimulatedMachine {
  const { topology } = machine;
  const nodes = topology.nodes.filter(({ cpus }) => cpus.length > 0).length || 1;
  return { name, machine, hardware: currentHardware(topology.cores.length / nodes) };
}

export const MACHINES = {
  /** The paper's: four Barcelonas of four cores, on a ring. */
  opteron: (): SimulatedMachine => ({
    name: 'opteron',
    machine: describeMachine(evenTopology(4, 1, 4, 2 * MIB, [10, 16, 22])),
    hardware: OPTERON,
  }),
  /** Two Genoas of 64 cores, one node to a socket, without SMT. */
  epyc: (): SimulatedMachine =>
    withCurrentHardware('epyc', describeMachine(evenTopology(2, 8, 8, 32 * MIB, [10, 32]))),
};

export function machineNamed(name: string): SimulatedMachine {
  if (Object.hasOwn(MACHINES, name)) return MACHINES[name as keyof typeof MACHINES]();
  const names = Object.keys(MACHINES);
  throw new UserError(
    `There is no machine "${name}": there are ${names.join(' and ')}, or give --sysroot.${didYouMean(name, names)}`,
  );
}
