import { mean } from '../../src/util/collections.js';
import type { Contender } from './contenders.js';
import {
  holdsFrom,
  hotLocal,
  isLocal,
  isSettled,
  meanLocal,
  parseSamples,
  type ThreadsSample,
} from '../lab/samples.js';

/** Of one run. What a job cannot show is absent, and Infinity is "never". */
export interface Figures {
  localPercent?: number;
  /** Over the whole run. */
  meanLocalPercent?: number;
  /** The largest share of the hot memory that one node holds. */
  fullestPercent?: number;
  settledSeconds?: number;
  movedMiB: number;
  threadMoves?: number;
}

type Start = Required<Pick<Contender, 'prefix' | 'seconds' | 'binds'>>;

export interface Scenario {
  command(start: Start): string;
  measure(output: string): Figures;
  /** Run once before: the first start of a program reads it through 9p. */
  prepare?: string;
}

/** `from` is when the roles change. What moved before that is not counted. */
const mix = (start: string, variants = '', from = 0): Scenario => ({
  command: ({ prefix, seconds, binds }) =>
    `${prefix} mix ${start} ${from + seconds} ${variants} ${binds ? 'bound' : ''}`,
  measure(output) {
    const samples = parseSamples(output).filter(({ seconds }) => seconds >= from);
    const [first, { hungry, movedMiB, threadMoves }] = [samples[0]!, samples.at(-1)!];
    const shares = hungry[0]!.hotOn.map((_, node) => mean(hungry.map(({ hotOn }) => hotOn[node]!)));
    return {
      localPercent: 100 * mean(hungry.map(({ node, hotOn }) => hotOn[node]!)),
      meanLocalPercent: 100 * mean(samples.map(hotLocal)),
      fullestPercent: 100 * Math.max(...shares),
      settledSeconds: Math.max(0, holdsFrom(samples, isSettled) - from),
      movedMiB: movedMiB - first.movedMiB,
      threadMoves: threadMoves - first.threadMoves,
    };
  },
});

function ofThreads(output: string): Figures {
  const samples = parseSamples<ThreadsSample>(output);
  const { local, hotOn, movedMiB, threadMoves } = samples.at(-1)!;
  if (local.length === 0 || output.includes('ended too soon')) throw new Error('The job did not get going.');
  return {
    localPercent: 100 * mean(local),
    meanLocalPercent: 100 * meanLocal(samples),
    fullestPercent: 100 * Math.max(...hotOn),
    movedMiB,
    threadMoves,
  };
}

const isEven = ({ nodes }: ThreadsSample) =>
  nodes.every((node) => nodes.filter((other) => other === node).length <= nodes.length / 4);

const omp = (start: string, variants = ''): Scenario => ({
  command: ({ prefix, seconds, binds }) =>
    `${prefix} omp ${start} ${seconds} ${variants} ${binds ? 'bound' : ''}`,
  measure: (output) => ({
    ...ofThreads(output),
    ...(start !== 'table' && {
      settledSeconds: holdsFrom(parseSamples<ThreadsSample>(output), (one) => isLocal(one) && isEven(one)),
    }),
  }),
});

// Polling ranks share the host's few cores, so they must yield to get anywhere.
const OPEN_MPI = 'mpirun.openmpi --mca btl self,vader --mca mpi_yield_when_idle 1';

type Launch = (start: Start) => string;

const openMpi =
  (ranks: number, flags = ''): Launch =>
  ({ prefix, binds }) =>
    `${prefix} ${OPEN_MPI} -n ${ranks} ${binds ? `--map-by slot:PE=${8 / ranks} --bind-to core` : flags}`;
const mpich: Launch = ({ prefix, binds }) => `${prefix} mpirun.mpich -n 4 ${binds ? '-bind-to core:2' : ''}`;
const mpichAround: Launch = (start) => `${mpich({ ...start, prefix: '' })} ${start.prefix}`;

function underMpi(launch: Launch, program: string, args: string, input = ':'): Scenario {
  const command = (start: Start) =>
    `observe ${program} ${start.seconds} ${launch(start)} ${program} ${args} | grep -v '"process"'`;
  const prepare = `${input}\n${command({ prefix: '', seconds: 4, binds: false })}`;
  return { command, measure: ofThreads, prepare };
}

export const MELT = [
  'units lj',
  'lattice fcc 0.8442',
  'region box block 0 32 0 32 0 32',
  'create_box 1 box',
  'create_atoms 1 box',
  'mass 1 1.0',
  'velocity all create 1.44 1',
  'pair_style lj/cut 2.5',
  'pair_coeff 1 1 1.0 1.0',
  'fix 1 all nve',
  'run 100000',
];

export const SCENARIOS = {
  packed: mix('packed', 'until-settled'),
  stranded: mix('stranded', 'until-settled'),
  good: mix('good'),
  'omp-serial': omp('serial', 'until-settled'),
  table: omp('table'),
  'omp-parallel': omp('parallel', 'never-bound'),
  mpich: underMpi(mpich, 'team.mpich', '2 96'),
  'mpich-inside': underMpi(mpichAround, 'team.mpich', '2 96'),
  hybrid: underMpi(openMpi(4, '--bind-to none'), 'team.openmpi', '2 96'),
  lammps: underMpi(
    openMpi(8),
    'lmp',
    '-in melt.in -log none -screen none',
    `printf '%s\\n' ${MELT.map((line) => `'${line}'`).join(' ')} >melt.in`,
  ),
  hpcc: underMpi(
    openMpi(8, '--bind-to none'),
    'hpcc',
    '',
    "sed '6s/^[0-9]*/6000/; 11s/^[0-9]*/2/; 12s/^[0-9]*/4/' /usr/share/doc/hpcc/examples/_hpccinf.txt >hpccinf.txt",
  ),
  'omp-random': omp('serial', 'random until-settled'),
  'omp-mixed': omp('mixed', 'until-settled'),
  sparse: mix('packed', 'sparse until-settled'),
  swap: mix('good', 'swap until-settled', 12),
  lamp: {
    command: ({ prefix, seconds }) => `${prefix} $project/test/bench/lamp.sh ${seconds}`,
    measure(output) {
      if (!/requests \d+ failed 0/.test(output)) throw new Error('Some requests failed.');
      return { movedMiB: parseSamples(output).at(-1)!.movedMiB };
    },
  },
} satisfies Record<string, Scenario>;

export type ScenarioName = keyof typeof SCENARIOS;
