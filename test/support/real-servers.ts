// Public measurements of real servers, each with the same experiment on the model. docs/evaluation.md names the sources.
import {
  BYTES_PER_MISS,
  evenTopology,
  MACHINES,
  withCurrentHardware,
} from '../../src/tools/simulator/machines.js';
import { ContentionModel, CURVE_BYTES, trafficOf, waitAt } from '../../src/tools/simulator/model.js';
import { describeMachine } from '../../src/host/topology/machine.js';
import { range } from './machines.js';

const MIB = 2 ** 20;
const [rome, epyc] = [MACHINES.rome(), MACHINES.epyc()];
/** Two sockets of 48 cores, with four nodes each. */
const sapphireRapids = withCurrentHardware(
  '',
  describeMachine(evenTopology(8, 1, 12, 26 * MIB, [12, 21], 2)),
);
const iceLake = withCurrentHardware('', describeMachine(evenTopology(2, 1, 36, 54 * MIB, [10, 20])));

function settle({ machine, hardware }: typeof rome, misses: number, cpus: number[], node?: number) {
  const model = new ContentionModel(machine, hardware);
  const runners = cpus.map((cpu) => {
    const { id, memoryNode } = machine.domainOfCpu.get(cpu)!;
    const accessShares = range(model.nodes).map((one) => Number(one === (node ?? memoryNode)));
    return {
      domain: id,
      curve: CURVE_BYTES.map(() => misses),
      accessShares,
      activeShare: 1,
      misses: 0,
      speed: 0,
    };
  });
  model.settle(runners, 100);
  return { model, runners };
}

/** The GB/s of streaming threads on these CPUs, whose memory is local or all on one node. */
const bandwidth = (on: typeof rome, cpus: number[], node?: number) =>
  settle(on, 250, cpus, node).runners.reduce((all, one) => all + (trafficOf(one) * BYTES_PER_MISS) / 1e9, 0);

function idleLatency(on: typeof rome, node: number) {
  const { model, runners } = settle(on, 0.001, [0], node);
  return model.latencyOf(runners[0]!);
}

const loadedLatency = (load: number) => 1 + waitAt(epyc.hardware.controller, load);
const spread = (threads: number) => range(threads).map((index) => 16 * (index % 8) + (index >> 3));
const twoSockets = (threads: number) => range(threads).map((index) => 64 * (index % 2) + (index >> 1));
const overPacked = (cpus: number[]) => bandwidth(rome, cpus) / bandwidth(rome, range(cpus.length));
const firstTouch = (cpus: number[]) => bandwidth(rome, cpus) / bandwidth(rome, cpus, 0);
const fromNode = (on: typeof rome, cores: number, node: number) =>
  bandwidth(on, range(cores), node) / bandwidth(on, range(cores));

type Row = [experiment: string, source: string, measured: number, modelled: () => number];

/** The model's constants were chosen from these. */
export const FITTED: Row[] = [
  ['One streaming thread, GB/s', 'Genoa', 43.7, () => bandwidth(epyc, [0])],
  ['One streaming thread, GB/s', 'Rome', 32.4, () => bandwidth(rome, [0])],
  ['Four threads on one cache, GB/s', 'Genoa', 49.7, () => bandwidth(epyc, range(4))],
  ['Sustained / nominal bandwidth', 'Genoa', 0.79, () => bandwidth(epyc, range(64)) / 460.8],
  ['8 threads, spread / packed', 'Rome', 7.1, () => overPacked(spread(8))],
  ['128 threads, parallel / serial first touch', 'Rome', 8.9, () => firstTouch(range(128))],
  ['Latency at 70% load / idle', 'Genoa', 1.13, () => loadedLatency(0.7)],
  ['Latency at full load / idle', 'Genoa', 3.0, () => loadedLatency(1)],
  ['Latency, same socket / local', 'Genoa', 1.07, () => idleLatency(rome, 1)],
  ["A socket's bandwidth, remote / local", 'Ice Lake', 0.32, () => fromNode(iceLake, 36, 1)],
];

/** And these were kept for checking it. */
export const CHECKED: Row[] = [
  ['8 threads, spread / packed', 'Milan', 7.7, () => overPacked(spread(8))],
  ['8 threads, two sockets / packed', 'Milan', 2.08, () => overPacked(twoSockets(8))],
  ['64 threads, spread / packed', 'Milan', 1.9, () => overPacked(spread(64))],
  ['8 spread threads, parallel / serial first touch', 'Milan', 7.6, () => firstTouch(spread(8))],
  ['64 packed threads, parallel / serial first touch', 'Milan', 4.13, () => firstTouch(range(64))],
  ['128 threads, parallel / serial first touch', 'Milan', 10.2, () => firstTouch(range(128))],
  ['Two threads on one cache / one', 'Genoa', 1.09, () => bandwidth(epyc, [0, 1]) / bandwidth(epyc, [0])],
  ['Latency at 49% load / idle', 'Ice Lake', 1.23, () => loadedLatency(0.49)],
  ['Latency at 84% load / idle', 'Ice Lake', 1.72, () => loadedLatency(0.84)],
  ['Latency at 93% load / idle', 'Ice Lake', 2.07, () => loadedLatency(0.93)],
  ['Latency, other socket / local', 'Ice Lake', 1.6, () => idleLatency(epyc, 1)],
  ['Latency, other socket / local', 'Sapphire Rapids', 1.97, () => idleLatency(epyc, 1)],
  ["A node's bandwidth, same socket / local", 'Sapphire Rapids', 0.99, () => fromNode(sapphireRapids, 12, 1)],
  [
    "A node's bandwidth, other socket / local",
    'Sapphire Rapids',
    0.92,
    () => fromNode(sapphireRapids, 12, 4),
  ],
];
