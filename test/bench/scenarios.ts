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
  /** For dino. */
  flags?: string;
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
      ...(args.includes('one-mapping') && { 'cold moved, %': 100 * last.coldMoved }),
    };
  },
});

const omp = (args: string): Scenario => ({
  command: `omp ${args}`,
  measure(output) {
    const samples = parseSamples<ThreadsSample>(output);
    const { local, movedMiB, threadMoves, seconds } = samples.at(-1)!;
    return {
      'hot local, %': 100 * mean(local),
      ...(args.includes('table')
        ? { 'MiB in the last third': movedAfter(samples, (2 * seconds) / 3) }
        : { 'worst thread, %': 100 * Math.min(...local), 'settled, s': holdsFrom(samples, isLocal) }),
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

// As where perf events are forbidden, which is Debian's default.
const withoutSamples = (scenario: Scenario) => ({ ...scenario, flags: '--address-source off' });
// Every use of a page faults in these, which stands in for the hardware's samples.
const withFaults = (scenario: Scenario) => ({
  ...scenario,
  command: `${scenario.command} refault`,
  flags: '--address-source page-faults',
});

export const SCENARIOS = {
  packed: withoutSamples(mix('packed 20')),
  stranded: withoutSamples(mix('stranded 20')),
  good: withoutSamples(mix('good 20')),
  'omp-serial': omp('serial 15'),
  'omp-parallel': omp('parallel 8'),
  'omp-parallel-unbound': omp('parallel 8 unbound'),
  'one-mapping': mix('stranded 15 one-mapping'),
  table: omp('table 24'),
  swap: mix('good 38 swap', 12),
  spike: mix('good 24 spike', 11),
  lamp,
  'omp-serial-refault': withFaults(omp('serial 18')),
  'one-mapping-refault': withFaults(mix('stranded 32 one-mapping')),
  'table-refault': withFaults(omp('table 18')),
};
