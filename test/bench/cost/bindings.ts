// Jobs that their launcher binds badly, and one that it binds well: without dino, under it, and with an expert's flags.
import { readFileSync, writeFileSync } from 'node:fs';
import type { ArmResult } from '../../../src/tools/experiments/compare.js';
import { improvementsOver } from '../../../src/tools/experiments/improvement.js';
import { signedPercent } from '../../../src/tools/experiments/comparison-view.js';
import { mean } from '../../../src/util/collections.js';
import { MELT } from '../scenarios.js';
import { cwd, run, secondsOf } from './tools.js';

/** `dino compare` runs one command, so the expert's runs come between its calls, and drift falls on all alike. */
const CALLS = 2;
const RUNS = 3;

export const mdrun = (steps: number) => `-nobackup mdrun -s water.tpr -notunepme -noconfout -nsteps ${steps}`;

/** A job's variables and launcher as they are commonly typed, and as an expert would type them. */
type Job = { typed: string[]; expert?: string; program: string };

const STARVED = {
  typed: ['OMP_NUM_THREADS=2', 'mpirun.openmpi -n 1'],
  expert: 'OMP_NUM_THREADS=2 mpirun.openmpi -n 1 --map-by slot:PE=2 --bind-to core',
  program: `gmx_mpi ${mdrun(2500)}`,
};
const TWO_COPIES = {
  typed: ['-u OMP_NUM_THREADS', 'mpirun.mpich -n 2'],
  expert: 'OMP_NUM_THREADS=1 mpirun.mpich -n 2 -bind-to core',
  program: `gmx ${mdrun(1400)} -ntmpi 1`,
};
const inShares = (job: Job) => ({
  ...job,
  typed: job.typed.with(0, `${job.typed[0]} DINO_PLACEMENT=shares`),
});

const JOBS: Record<string, Job> = {
  'GROMACS, an Open MPI rank of 2 threads': STARVED,
  'That rank with `--placement shares`': inShares(STARVED),
  'Two copies of GROMACS under MPICH, no thread count': TWO_COPIES,
  'Those copies with `--placement shares`': inShares(TWO_COPIES),
  'GROMACS, 2 ranks, bound well': {
    typed: ['OMP_NUM_THREADS=1', 'mpirun.openmpi -n 2'],
    program: `gmx_mpi ${mdrun(2500)}`,
  },
  'LAMMPS, 2 ranks, bound well': {
    typed: ['OMP_NUM_THREADS=1', 'mpirun.openmpi -n 2'],
    program: 'lmp -in melt.in -log none -screen none',
  },
  'An idle manager, and GROMACS on all CPUs': {
    typed: ['-u OMP_NUM_THREADS', 'mpirun.mpich -n 1 sleep 1 : -n 1'],
    program: `gmx ${mdrun(2500)} -ntmpi 1`,
  },
};

const runLine = (line: string) => run(line.split(' '));

export function prepareWater() {
  runLine('gmx solvate -cs spc216.gro -box 3.2 -o water.gro');
  const molecules = readFileSync(`${cwd}/water.gro`, 'utf8').match(/ OW/g)!.length;
  const includes = ['forcefield', 'spce'].map((name) => `#include "oplsaa.ff/${name}.itp"\n`).join('');
  writeFileSync(`${cwd}/water.top`, `${includes}[ system ]\nWater\n[ molecules ]\nSOL ${molecules}\n`);
  const settings =
    'dt=0.002 coulombtype=PME gen-vel=yes gen-seed=1 tcoupl=v-rescale tc-grps=System tau-t=0.1 ref-t=300';
  writeFileSync(`${cwd}/water.mdp`, `${settings.replaceAll(' ', '\n')}\n`);
  runLine('gmx grompp -f water.mdp -c water.gro -p water.top -o water.tpr');
}

function gainOver(base: number[], times: number[]) {
  const { percent, low, high } = improvementsOver(base, times, 1).mean;
  return `${signedPercent(percent!)} (${signedPercent(low!)} to ${signedPercent(high!)})`;
}

export async function bindings() {
  prepareWater();
  writeFileSync(`${cwd}/melt.in`, [...MELT.slice(0, -1), 'run 140\n'].join('\n'));
  const rows = Object.entries(JOBS).map(([name, { typed, expert, program }]) => {
    const [bare, placed, byHand]: [number[], number[], number[]] = [[], [], []];
    for (let call = 0; call < CALLS; call++) {
      const output = runLine(`env ${typed[0]} dino compare --json --runs ${RUNS} -- ${typed[1]} ${program}`);
      const arms: ArmResult[] = JSON.parse(output).commands[0].arms;
      bare.push(...arms[0]!.seconds);
      placed.push(...arms[1]!.seconds);
      for (let round = 0; expert && round < RUNS; round++)
        byHand.push(secondsOf(() => runLine(`env ${expert} ${program}`)));
    }
    const seconds = [bare, placed, byHand].map((times) => (times.length > 0 ? mean(times).toFixed(1) : ''));
    console.error(name, ...seconds);
    return [name, ...seconds, gainOver(bare, placed), expert ? gainOver(byHand, placed) : ''];
  });
  return [
    ['Job', 'As typed, s', 'dino, s', "Expert's flags, s", 'Time saved', 'Against the expert'],
    ...rows,
  ];
}
