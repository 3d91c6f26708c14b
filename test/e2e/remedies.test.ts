// Real jobs on two CPUs: the account adds up, each remedy removes its finding, and a good launch gets none.
import { describe, expect, test } from 'vitest';
import { applyRemedy } from '../../src/tools/experiments/apply-remedy.js';
import { readAllowed } from '../../src/host/linux/procfs.js';
import { reportOn } from '../../src/output/report/host-report.js';
import { workload } from '../support/project.js';
import { bash, ENDLESS_INPUT, scratch } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const [A, B] = readAllowed(process.pid, 'Cpus')!;
const AS_ROOT = { OMPI_ALLOW_RUN_AS_ROOT: '1', OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1' };
const WORKERS = `import multiprocessing, sys, time
def work(end):
    while time.time() < end: pass
workers = int(sys.argv[2])
with multiprocessing.Pool(workers) as pool: pool.map(work, [time.time() + 0.9] * workers, 1)`;

const onTwoCpus = (command: string, cwd: string) =>
  bash(`${ENDLESS_INPUT}; taskset -c ${A},${B} ${command}`, cwd, AS_ROOT);

async function observe(command: string, interval = 0.15) {
  const cwd = scratch({ 'workers.py': WORKERS });
  const run = onTwoCpus(
    `dino run --policy none --interval ${interval} --record run.jsonl -- ${command}`,
    cwd,
  );
  expect(run.status, run.stderr).toBe(0);
  const { report } = await reportOn(`${cwd}/run.jsonl`);
  return {
    ...report,
    summary: run.stderr,
    problems: report.findings.filter(({ kind }) => kind !== 'unmeasured'),
  };
}

describe.skipIf(B === undefined || lacksWorkloads('remedies', 'mpirun.mpich', 'mpirun.openmpi', 'python3'))(
  'on two CPUs',
  () => {
    test.each([
      'env OMP_NUM_THREADS=6 pool 0.9',
      'pool 0.9 --threads 5',
      `env OMP_NUM_THREADS=2 OMP_PLACES={${A}} pool 0.9`,
      `env OMP_NUM_THREADS=2 GOMP_CPU_AFFINITY=${B} pool 0.9`,
      'mpirun.mpich -n 2 pool 0.9',
      'mpirun.mpich -n 2 -genv OMP_NUM_THREADS 2 pool 0.9',
      'mpirun.mpich -n 2 pool 0.9 --threads 2',
      `mpirun.mpich -n 2 -bind-to user:${A},${A} pool 0.9`,
      'mpirun.openmpi -n 1 -x OMP_NUM_THREADS=2 pool 0.9',
      'mpirun.openmpi -n 2 --bind-to none pool 0.9',
      'python3 workers.py --workers 5',
      'mpirun.openmpi -n 1 python3 workers.py --workers 2',
    ])('the remedy for "%s" removes its finding', async (command) => {
      const { problems, launcher, summary } = await observe(command);
      const remedied = problems[0]?.remedy && applyRemedy(command.split(' '), problems[0].remedy, launcher);
      expect(remedied, summary).toBeTruthy();
      expect((await observe(remedied!)).problems, `${summary}\n${remedied}`).toEqual([]);
    });

    test.each([
      'pool 0.9',
      'env OMP_NUM_THREADS=1 pool 0.9',
      'env OMP_PROC_BIND=true pool 0.9',
      'mpirun.mpich -n 2 -bind-to core pool 0.9',
      'mpirun.mpich -n 1 pool 0.9',
      'mpirun.openmpi -n 2 pool 0.9',
      'mpirun.openmpi -n 1 pool 0.9',
      'python3 workers.py --workers 2',
    ])('"%s" is launched well', async (command) =>
      expect((await observe(command)).summary).not.toMatch(/problem:/),
    );

    test('work that is divided four to one shows as waiting in MPI', async () => {
      workload('mpi-steps.mpich');
      const { ranks, problems, account } = await observe(
        'mpirun.mpich -n 2 -bind-to core mpi-steps.mpich 6 0.25',
        1,
      );
      const [first, second] = ranks.map(({ parts, runSeconds }) => parts.mpi / runSeconds);
      // Another load on the machine makes the first rank wait a little, and the second longer.
      expect([first, second]).toEqual([expect.closeTo(0, 0.7), expect.closeTo(0.75, 0.7)]);
      expect(problems.map(({ kind }) => kind)).toEqual(['imbalance']);
      expect(Object.values(account!.parts).reduce((a, b) => a + b)).toBeCloseTo(account!.allocatedSeconds);
    });

    test('compare tries the remedy, and ends with the command and its gain', () => {
      const spin = `for (int i = 0; i < 300; i++) {\n#pragma omp parallel for\nfor (int j = 0; j < 2; j++) for (volatile int k = 0; k < 2000000; k++); }`;
      const cwd = scratch({ 'job.c': `int main(void) { ${spin} }` });
      bash('gcc -O1 -fopenmp job.c -o job', cwd);
      const command = `env OMP_NUM_THREADS=2 OMP_PLACES={${A}} OMP_WAIT_POLICY=active ./job`;
      const { stdout, stderr } = onTwoCpus(
        `dino compare --remedies --runs 3 --interval 0.15 -- ${command}`,
        cwd,
      );
      expect(stdout, stderr).toMatch(/Unset OMP_PLACES\.\n {2}remedy 1: .*\+\d+(\.\d)?% \(/);
      expect(stdout).toMatch(
        /(better, .*:\n {2}env -u OMP_PLACES env OMP_NUM_THREADS=2 .*job|No remedy gave a measurable gain\.)\n$/,
      );
    });
  },
);
