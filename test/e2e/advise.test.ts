import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { readAllowed } from '../../src/host/linux/procfs.js';
import { unpackedDir } from '../lab/systems.js';
import { bash, ENDLESS_INPUT, scratch } from '../support/shell.js';
import { lacks } from '../support/tools.js';
import { lacksWorkloads } from '../support/workloads.js';

const [A, B] = readAllowed(process.pid, 'Cpus')!;
const [OPEN_MPI_5, INTEL_MPI] = [`${unpackedDir}/openmpi5/bin`, `${unpackedDir}/intel-mpi/bin`];

/** The shape is that of the two CPUs here, which may be one core, or on two nodes. */
const WRITE_FILE = `shape=$(dino topology --json | node -e '
    const cores = {};
    for (const domain of JSON.parse(fs.readFileSync(0)).domains) cores[domain.node] = (cores[domain.node] ?? 0) + domain.cores;
    console.log(Object.values(cores).join())')
  printf '%s\\n' 'format: dino-placement' 'version: 1' "machine: { cores: [$shape], cpus: 2 }" | cat - entries >file.yaml`;
const SWAPPED =
  'ranks: 2\nprocesses:\n- { program: start, rank: 0, cpus: 1 }\n- { program: start, rank: 1, cpus: 0 }\n';

function run(script: string, entries = SWAPPED, cwd = scratch({ entries })) {
  const { stdout, stderr, status } = bash(
    `${ENDLESS_INPUT}; taskset -pc ${A},${B} $$ >/dev/null; export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    ${WRITE_FILE}\n${script}`,
    cwd,
  );
  return { lines: stdout.split('\n').filter(Boolean).sort(), stderr, status };
}

describe.skipIf(B === undefined || lacksWorkloads('advice', 'mpirun.mpich', 'mpirun.openmpi'))(
  'advice',
  () => {
    test.each([
      'dino run --placement file.yaml -- mpirun.mpich -n 2',
      'dino run --placement file.yaml -- mpirun.openmpi --oversubscribe -n 2',
      'mpirun.mpich -n 2 dino run --policy none --placement file.yaml --',
      'echo "placement: file.yaml" >.dinorc; mkdir below; cd below; dino run --policy none -- mpirun.mpich -n 2',
    ])('ranks start where the file says: %s', (form) => {
      expect(run(`${form} start`).lines).toEqual([`rank 0 on ${B}`, `rank 1 on ${A}`]);
    });

    test("the file outweighs the launcher's binding, once the ranks have appeared", () =>
      expect(
        run(
          'OMP_NUM_THREADS=1 dino run --placement file.yaml -- mpirun.openmpi --bind-to core -n 2 start 2 | grep ends',
        ).lines,
      ).toEqual([`rank 0 ends with 1 threads on ${B}`, `rank 1 ends with 1 threads on ${A}`]));

    test('with --policy none the supervisor leaves, and the masks stay', () => {
      const wait = 'until ! pgrep -P $! -f "^dino supervisor" >/dev/null; do sleep 0.1; done';
      const { lines, stderr } =
        run(`: >pids; dino run --policy none --placement file.yaml -- mpirun.mpich -n 2 stream 1 >>pids &
      until [ $(wc -l <pids) = 2 ]; do sleep 0.1; done; ${wait}
      for pid in $(<pids); do echo $(grep -z ^PMI_RANK= /proc/$pid/environ | tr -d '\\0') $(taskset -pc $pid | cut -d: -f2); done
      kill -USR2 $(<pids); wait`);
      expect(lines).toEqual([`PMI_RANK=0 ${B}`, `PMI_RANK=1 ${A}`]);
      expect(stderr).toMatch(
        /^dino: placed 2 ranks as file.yaml says; with --policy none, dino now leaves.*\n$/,
      );
    });

    test.each([
      [
        'an OpenMP team',
        'grid',
        'openmp: true',
        'OMP_NUM_THREADS=2 dino run -q --policy none --placement file.yaml -- grid parallel',
      ],
      [
        'threads below a script',
        'grid',
        '',
        "OMP_NUM_THREADS=2 dino run -q --placement file.yaml -- sh -c 'grid parallel; :'",
      ],
    ])('%s gets its CPUs thread by thread', (_, program, openmp, job) => {
      const entries = `processes:\n- program: ${program}\n  cpus: 0-1\n  ${openmp}\n  threads: [{ thread: 0, cpus: 1 }, { thread: 1, cpus: 0 }]\n`;
      const masks =
        '$(cd /proc/$pid/task && cat $(ls -v | sed s,$,/status,) | sed -n "s/Cpus_allowed_list:.//p" | xargs)';
      const script = `${job} &
      for try in {1..300}; do sleep 0.1; pid=$(pgrep -s 0 -nx grid) && [ "${masks}" = '${B} ${A}' ] && break; done
      echo ${masks}; kill -USR2 $pid; wait`;
      expect(run(script, entries).lines).toEqual([`${B} ${A}`]);
    });

    test.each([
      [
        'other ranks',
        'dino run -q --placement file.yaml -- mpirun.mpich -n 1',
        /it is for 2 ranks on each host, and this has 1/,
      ],
      [
        'another machine',
        'sed -i "s/cpus: 2 }/cpus: 4 }/" file.yaml; dino run -q --placement file.yaml -- mpirun.mpich -n 2',
        /4 CPUs/,
      ],
      [
        'no file, in a batch job',
        'PBS_JOBID=1 dino run -q --placement gone.yaml -- mpirun.mpich -n 2',
        /gone.yaml does not exist/,
      ],
    ])('with %s the job is placed as usual, after one line', (_, form, why) => {
      const { lines, stderr, status } = run(`${form} start`);
      expect([status, lines]).toEqual([0, run(`${form.replace(/--placement \S+/, '')} start`).lines]);
      expect(stderr).toMatch(/^dino: .*placed as without.*\n$/);
      expect(stderr).toMatch(why);
    });

    test('at a terminal, a file that is not there stops dino before the job', () =>
      expect(run('dino run --placement launcer -- echo ran')).toEqual({
        lines: [],
        status: 125,
        stderr: expect.stringMatching(/launcer does not exist.*Did you mean "launcher"/),
      }));

    // Open MPI pays no heed to the mask that it is started with, so this needs a machine of just these CPUs.
    test.skipIf(lacks('exports', OPEN_MPI_5, INTEL_MPI) || readAllowed(process.pid, 'Cpus')!.length > 2)(
      'each launcher gives the masks of the advice',
      () => {
        const cwd = scratch({ entries: SWAPPED });
        const measured = `until grep -qs 'intensity":.[0-9.]*,[0-9]' run.jsonl; do sleep 0.1; done`;
        run(
          `dino run -q --policy none --interval 0.2 --record run.jsonl -- mpirun.mpich -n 2 unequal 1 60 >/dev/null & ${measured}; kill $!; wait`,
          '',
          cwd,
        );
        const launchers = {
          openmpi: 'mpirun.openmpi',
          openmpi5: `${OPEN_MPI_5}/mpirun`,
          mpich: 'mpirun.mpich',
          'intel-mpi': `PATH=${INTEL_MPI}:$PATH mpirun`,
        };
        const wanted = run(
          'dino advise run.jsonl >mine.yaml; dino run -q --placement mine.yaml -- mpirun.mpich -n 2 start',
          '',
          cwd,
        );
        expect(wanted.lines).toEqual([`rank 0 on ${A}`, `rank 1 on ${B}`]);
        for (const [target, launcher] of Object.entries(launchers)) {
          const { lines, stderr } = run(
            `${launcher} $(dino advise --for ${target} run.jsonl) -n 2 start`,
            '',
            cwd,
          );
          expect(lines, stderr).toEqual(wanted.lines);
        }
      },
    );

    test('compare times a file and a named command, and keeps what each run wrote', () => {
      const cwd = scratch({ entries: SWAPPED });
      const flags = `--runs 2 --json --keep kept --placements file.yaml --try 'one rank=mpirun.mpich -n 1 start'`;
      const { lines, status } = run(`dino compare ${flags} -- mpirun.mpich -n 2 start`, '', cwd);
      const { arms } = JSON.parse(lines[0]!).commands[0];
      expect([status, arms.map(({ name }: { name: string }) => name)]).toEqual([
        0,
        ['bare', 'dino with file.yaml', 'one rank'],
      ]);
      expect(
        readdirSync(`${cwd}/kept`)
          .map((name) => name.split('.').at(-1))
          .sort()
          .join(),
      ).toBe('jsonl,jsonl,log,log,log,log,log,log,log');
      expect(bash('cat kept/*file.yaml-round-1.log', cwd).stdout).toContain(`rank 0 on ${B}`);
    });
  },
);
