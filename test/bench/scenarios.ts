import {
  holdsFrom,
  hotLocal,
  isLocal,
  isSettled,
  movedAfter,
  parseSamples,
  type ThreadsSample,
} from '../lab/samples.js';

/** One run's figures by column. Infinity is "never". */
export type Figures = Record<string, number>;

interface Scenario {
  command: string;
  measure(output: string): Figures;
}

const movedByDino = (output: string) => Number(/moved (\d+) MiB/.exec(output)?.[1] ?? 0);
const mean = (values: number[]) => values.reduce((a, b) => a + b) / values.length;

/** `from` is when the roles change. What moved before that is not counted. */
const mix = (args: string, from = 0): Scenario => ({
  command: `mix ${args}`,
  measure(output) {
    const samples = parseSamples(output).filter(({ seconds }) => seconds >= from);
    const [first, last] = [samples[0]!, samples.at(-1)!];
    return {
      'most hungry on a node': Math.max(
        ...last.hungry.map(({ node }) => last.hungry.filter((other) => other.node === node).length),
      ),
      'hot local, %': 100 * hotLocal(last),
      'settled, s': Math.max(0, holdsFrom(samples, isSettled) - from),
      'MiB moved': last.movedMiB - first.movedMiB,
      'by dino': movedByDino(output),
      'thread moves': last.threadMoves - first.threadMoves,
      ...(/one-mapping|sparse/.test(args) && { 'cold moved, %': 100 * last.coldMoved }),
    };
  },
});

const isEven = ({ nodes }: ThreadsSample) =>
  nodes.every((node) => nodes.filter((other) => other === node).length <= nodes.length / 4);

const omp = (args: string): Scenario => ({
  command: `omp ${args}`,
  measure(output) {
    const samples = parseSamples<ThreadsSample>(output);
    const { local, movedMiB, threadMoves, seconds } = samples.at(-1)!;
    return {
      'hot local, %': 100 * mean(local),
      ...(args.includes('table')
        ? { 'MiB in the last third': movedAfter(samples, (2 * seconds) / 3) }
        : {
            'worst thread, %': 100 * Math.min(...local),
            'settled, s': holdsFrom(samples, (sample) => isLocal(sample) && isEven(sample)),
          }),
      'MiB moved': movedMiB,
      'by dino': movedByDino(output),
      'thread moves': threadMoves,
    };
  },
});

const lamp: Scenario = {
  command: '$project/test/bench/lamp.sh 45',
  measure(output) {
    const samples = parseSamples(output);
    const [, requests, failed] = /requests (\d+) failed (\d+)/.exec(output)!;
    return {
      requests: Number(requests),
      failed: Number(failed),
      'MiB moved': samples.at(-1)!.movedMiB,
      'MiB in the last third': movedAfter(samples, 30),
      'by dino': movedByDino(output),
    };
  },
};

export const SCENARIOS = {
  packed: mix('packed 40 until-settled'),
  stranded: mix('stranded 40 until-settled'),
  good: mix('good 25'),
  sparse: mix('packed 90 sparse until-settled'),
  'omp-serial': omp('serial 40 until-settled'),
  'omp-random': omp('serial 60 random until-settled'),
  'omp-mixed': omp('mixed 40 until-settled'),
  'omp-parallel': omp('parallel 20'),
  'omp-parallel-unbound': omp('parallel 20 unbound'),
  'one-mapping': mix('stranded 40 one-mapping until-settled'),
  table: omp('table 24'),
  swap: mix('good 38 swap', 12),
  spike: mix('good 24 spike', 11),
  lamp,
};
