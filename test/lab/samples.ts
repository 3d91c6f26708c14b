import { mean } from '../../src/util/collections.js';

/** A line of the `mix` workload. */
export interface Sample {
  seconds: number;
  hungry: { node: number; hotOn: number[] }[];
  coldMoved: number;
  movedMiB: number;
  threadMoves: number;
}

export const parseSamples = <T = Sample>(output: string) =>
  output
    .split('\n')
    .filter((line) => line.startsWith('{"seconds"') && line.endsWith('}'))
    .map((line) => JSON.parse(line) as T);

export const isSpread = ({ hungry }: Sample) =>
  new Set(hungry.map(({ node }) => node)).size === hungry.length;
export const hotLocal = ({ hungry }: Sample) =>
  hungry.reduce((total, { node, hotOn }) => total + hotOn[node]!, 0) / hungry.length;
export const isSettled = (sample: Sample) =>
  isSpread(sample) && sample.hungry.every(({ node, hotOn }) => hotOn[node]! >= 0.95);

/** The time from which a condition holds to the end of the run. Infinity if it does not hold at the end. */
export function holdsFrom<T extends { seconds: number }>(samples: T[], condition: (sample: T) => boolean) {
  return samples[samples.findLastIndex((sample) => !condition(sample)) + 1]?.seconds ?? Infinity;
}

/** A line of the `omp` workload. `observe` prints the same, without `nodes`. */
export interface ThreadsSample {
  seconds: number;
  local: number[];
  nodes: number[];
  /** By node, its share of all hot memory. */
  hotOn: number[];
  movedMiB: number;
  threadMoves: number;
}

export const isLocal = ({ local }: ThreadsSample) => local.every((share) => share >= 0.9);

/** Over all threads and the whole run. */
export const meanLocal = (samples: { local: number[] }[]) =>
  mean(samples.flatMap(({ local }) => (local.length > 0 ? mean(local) : [])));

export const movedAfter = (samples: { seconds: number; movedMiB: number }[], seconds: number) =>
  samples.at(-1)!.movedMiB - samples.find((sample) => sample.seconds >= seconds)!.movedMiB;
