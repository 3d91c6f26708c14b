// What shorter spinning gains where thread pools outnumber the CPUs, and what it costs where they do not.
import { writeFileSync } from 'node:fs';
import { median } from '../../../src/util/collections.js';
import { mdrun, prepareWater } from './bindings.js';
import { cwd, run, secondsOf } from './tools.js';

const ROUNDS = 3;
const GROMACS = `gmx ${mdrun(400)} -ntmpi 1`;
/** Short products with serial work between them, which is where a pool that sleeps sooner loses. */
const PRODUCTS = 'import numpy\na = numpy.ones((200, 200))\nfor _ in range(1500): a @ a; sum(range(20000))\n';

/** LLVM's runtime stands in for GCC's when it is preloaded. */
const CASES = [
  ['GROMACS, GCC', '', GROMACS, 'GOMP_SPINCOUNT=1000'],
  ['GROMACS, LLVM', 'LD_PRELOAD=libomp.so.5', GROMACS, 'KMP_BLOCKTIME=0'],
  ['GROMACS, LLVM', 'LD_PRELOAD=libomp.so.5', GROMACS, 'KMP_BLOCKTIME=1'],
  ['NumPy, OpenBLAS', '', '/usr/bin/python3 products.py', 'OPENBLAS_THREAD_TIMEOUT=12'],
  ['NumPy, OpenBLAS', '', '/usr/bin/python3 products.py', 'OPENBLAS_THREAD_TIMEOUT=20'],
] as const;

export async function spinning() {
  prepareWater();
  writeFileSync(`${cwd}/products.py`, PRODUCTS);
  const rows = CASES.map(([name, runtime, program, variable]) => {
    const time = (ranks: number, setting: string) =>
      secondsOf(() =>
        run(`mpirun.mpich -n ${ranks} env -u OMP_NUM_THREADS ${runtime} ${setting} ${program}`.split(/ +/)),
      );
    const compare = (ranks: number) => {
      const rounds = Array.from({ length: ROUNDS }, () => [time(ranks, ''), time(ranks, variable)]);
      return [0, 1].map((arm) => median(rounds.map((round) => round[arm]!)).toFixed(2)).join(' to ');
    };
    return [name, `\`${variable}\``, compare(2), compare(1)];
  });
  return [['Program', 'Variable', 'Two copies on two cores, s', 'One copy, s'], ...rows];
}
