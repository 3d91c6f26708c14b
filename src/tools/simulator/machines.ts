// The modelled machines. docs/evaluation.md names the measurement behind each figure.
import { UserError } from '../../util/errors.js';
import { didYouMean } from '../../util/suggest.js';
import { describeMachine, type Machine } from '../../host/topology/machine.js';
import type { Topology } from '../../host/topology/topology.js';
import { MIB } from '../../util/units.js';
import type { Hardware, Resource } from './model.js';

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
  /** By the steps between two sockets on a ring. The first is between the nodes of one socket. */
  distances: readonly number[] = [],
  sockets = nodes,
): Topology {
  const coresPerNode = cachesPerNode * coresPerCache;
  const cores = nodes * coresPerNode;
  const socketOf = (node: number): number => Math.floor((node * sockets) / nodes);
  const distance = (from: number, to: number): number => {
    const steps = Math.abs(socketOf(to) - socketOf(from));
    return from === to ? 10 : distances[Math.min(steps, sockets - steps)]!;
  };
  return {
    cpus: range(cores),
    nodes: range(nodes).map((id) => ({
      id,
      cpus: range(coresPerNode, id * coresPerNode),
      memoryBytes: null,
      distances: Object.fromEntries(range(distances.length && nodes).map((to) => [to, distance(id, to)])),
    })),
    cores: range(cores).map((cpu) => [cpu]),
    packages: range(sockets).map((socket) => range(cores / sockets, (socket * cores) / sockets)),
    caches: range(nodes * cachesPerNode).map((index) => ({
      level: 3,
      cpus: range(coresPerCache, index * coresPerCache),
      bytes: cacheBytes,
    })),
  };
}

/** A miss moves two lines of 64 bytes: its own, and one that is written back or fetched ahead. */
export const BYTES_PER_MISS = 128;
const missesAt = (gigabytesPerSecond: number): number => (gigabytesPerSecond * 1e9) / BYTES_PER_MISS;

/** Two thirds of two channels of DDR2-667. */
const OPTERON_QUEUE: Resource = { ceiling: missesAt((2 / 3) * 10.7), slope: 2.592, knee: 0 };

/** Fitted to section 2 of the paper and to nothing else. test/tools/simulator/model.test.ts holds it to that. */
export const OPTERON: Hardware = {
  instructionSeconds: 1 / 2.3e9,
  missSeconds: 40e-9,
  overlapInstructions: 0,
  remoteLatency: 0.3,
  remoteDistance: 16,
  remoteLoad: 1,
  controller: OPTERON_QUEUE,
  socketLink: OPTERON_QUEUE,
  cacheLink: { ceiling: Infinity, slope: 0, knee: 0 },
  privateCacheBytes: 0.5 * MIB,
  unitBytes: 4096,
  moveBytesPerSecond: 600 * MIB,
  userStallSeconds: 2e-6,
  flushSeconds: 2e-6,
};

/** What differs between generations of servers: sustained GB/s, and the overlap that gives one thread its rate. */
const GENERATIONS = {
  genoa: { perCore: (0.79 * 460.8) / 64, perCache: 50, overlapInstructions: 22.5 },
  rome: { perCore: 35.5 / 16, perCache: 50, overlapInstructions: 14 },
};
/** Of a socket's bandwidth, what its link to another carries. */
const SOCKET_LINK_SHARE = 0.32;

/** A real machine's shape, with the speeds of a current server. */
export function withCurrentHardware(
  name: string,
  machine: Machine,
  { perCore, perCache, overlapInstructions } = GENERATIONS.genoa,
): SimulatedMachine {
  const { cores, nodes, packages, caches } = machine.topology;
  const nodeCount = nodes.filter(({ cpus }) => cpus.length > 0).length || 1;
  const whole = perCore * cores.length;
  const queue = (gigabytes: number): Resource => ({ ceiling: missesAt(gigabytes), slope: 0.17, knee: 1.85 });
  const hardware = {
    instructionSeconds: 1 / 6.2e9,
    missSeconds: 15e-9,
    overlapInstructions,
    remoteLatency: 0.8,
    remoteDistance: 32,
    remoteLoad: 1.25,
    controller: queue(whole / nodeCount),
    socketLink: queue((SOCKET_LINK_SHARE * whole) / (packages?.length || nodeCount)),
    // A cache that spans a whole node has no link of its own to fill.
    cacheLink: { ceiling: missesAt(Math.max(perCache, whole / (caches.length || 1))), slope: 0, knee: 0 },
    privateCacheBytes: MIB,
    unitBytes: 2 * MIB,
    moveBytesPerSecond: 11e9,
    userStallSeconds: 190e-6,
    flushSeconds: 5e-6,
  };
  return { name, machine, hardware };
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
  /** Two Romes of 64 cores, four nodes to a socket, without SMT. */
  rome: (): SimulatedMachine =>
    withCurrentHardware(
      'rome',
      describeMachine(evenTopology(8, 4, 4, 16 * MIB, [12, 32], 2)),
      GENERATIONS.rome,
    ),
};

export function machineNamed(name: string): SimulatedMachine {
  if (Object.hasOwn(MACHINES, name)) return MACHINES[name as keyof typeof MACHINES]();
  const names = Object.keys(MACHINES);
  throw new UserError(
    `There is no machine "${name}": there are ${names.join(', ')}, or give --sysroot.${didYouMean(name, names)}`,
  );
}
