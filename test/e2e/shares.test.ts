// Ranks of real launchers, on two cores of this machine.
import { describe, expect, test } from 'vitest';
import { unpackedDir } from '../lab/systems.js';
import { root } from '../support/project.js';
import { lacks } from '../support/tools.js';
import { A, B, BOTH, run } from '../support/two-cores.js';
import { lacksWorkloads } from '../support/workloads.js';

const APART = [`rank 0 on ${A}`, `rank 1 on ${B}`];
const UNBOUND = [`rank 0 on ${BOTH}`, `rank 1 on ${BOTH}`];

const OPEN_MPI = {
  'Open MPI 4': '/usr/bin/mpirun.openmpi',
  'Open MPI 5': `${unpackedDir}/openmpi5/bin/mpirun`,
};
// Its mpirun is a script that takes the first mpiexec.hydra on PATH.
const INTEL_MPI = `${unpackedDir}/intel-mpi/bin`;
const FORMS = [
  ['dino run -- mpirun', (mpirun: string, flags = '') => `dino run ${flags} -- ${mpirun}`],
  ['mpirun dino run', (mpirun: string, flags = '') => `${mpirun} dino run ${flags} --`],
] as const;

describe.skipIf(B === undefined || lacksWorkloads('shares', 'mpirun.mpich', 'numactl'))('shares', () => {
  describe.each(FORMS)('%s', (_, form) => {
    for (const [name, mpirun] of Object.entries(OPEN_MPI))
      describe.skipIf(lacks(name, mpirun))(name, () => {
        test('a rank of two threads is not left on one core', () => {
          const { lines, stderr } = run(`OMP_NUM_THREADS=2 ${form(`${mpirun} -n 1`)} start 1.5`);
          expect(lines).toEqual([`rank 0 ends with 2 threads on ${BOTH}`, `rank 0 on ${BOTH}`]);
          expect(stderr).toMatch(/problem: mpirun had bound .*\n.*action: dino gave the rank 2 CPUs\n/);
        });

        test("the user's binding stands", () => {
          const job = `${mpirun} -n 1 --bind-to core`;
          expect(run(`OMP_NUM_THREADS=2 ${form(job)} start`).lines).toEqual(run(`${job} start`).lines);
        });
      });

    test('ranks of MPICH with no thread count start one thread each, and dino says so', () => {
      const { lines, ends, stderr } = run(`${form('mpirun.mpich -n 2')} start 1.5`);
      expect(lines).toEqual(expect.arrayContaining(APART));
      expect(ends).toEqual([`rank 0 ends with 1 threads on ${A}`, `rank 1 ends with 1 threads on ${B}`]);
      expect(stderr.match(/4 threads on 2 CPUs\n[^]*? add --placement launcher/g)).toHaveLength(1);
    });

    test.skipIf(lacks('Intel MPI', INTEL_MPI))(
      "Intel MPI's good default is kept, and so is I_MPI_PIN=0",
      () => {
        const job = `PATH=${INTEL_MPI}:$PATH ${form('mpirun -n 2', '--verbose')} start`;
        const { lines, stderr } = run(`${job} 1`);
        expect(lines).toEqual(expect.arrayContaining(APART));
        expect(stderr.match(/by mpirun, and keeps them/g)).toHaveLength(2);
        expect(run(`I_MPI_PIN=0 ${job}`).lines).toEqual(UNBOUND);
      },
    );

    test.each([
      '--placement launcher',
      '--respect-bindings',
      '--leave-alone start',
      '--policy none',
      '--dry-run',
    ])('%s changes no mask', (flags) =>
      expect(run(`${form('mpirun.mpich -n 2', flags)} start`).lines).toEqual(UNBOUND),
    );

    test('a script can bind its program to any CPU, and one that it leaves free gets its share', () => {
      const wrapper = `#!/bin/sh\n[ $PMI_RANK = 1 ] || exec numactl --physcpubind=${B} start\nexec start 2`;
      const { lines, stderr } = run(`OMP_NUM_THREADS=1 ${form('mpirun.mpich -n 2')} ./wrapper`, { wrapper });
      expect(lines.slice(0, 2)).toEqual([`rank 0 on ${B}`, `rank 1 ends with 1 threads on ${B}`]);
      expect(stderr).toContain('only once it saw the program');
    });
  });

  test.each([
    ['Flux', 'FLUX_JOB_ID=$$ FLUX_TASK_RANK=$i FLUX_TASK_LOCAL_ID=$i FLUX_JOB_SIZE=4 FLUX_JOB_NNODES=2'],
    ['PALS', 'PALS_APID=$$ PALS_RANKID=$i PALS_LOCAL_RANKID=$i PALS_LOCAL_SIZE=2'],
    ['torchrun', 'TORCHELASTIC_RUN_ID=$$ RANK=$i LOCAL_RANK=$i LOCAL_WORLD_SIZE=2'],
  ])("ranks with %s's variables take their shares", (_, variables) =>
    expect(run(`for i in 0 1; do ${variables} dino run -- start </dev/null & done; wait`).lines).toEqual(
      APART,
    ),
  );

  test('each program of a : b gets its share, and its arguments', () =>
    expect(
      run(
        `dino run -- mpirun.mpich -n 1 start : -n 1 grep -e '$(x) "' -e Cpus_allowed_list /proc/self/status`,
      ).lines,
    ).toEqual([`Cpus_allowed_list:\t${B}`, APART[0]]));

  test.each(['mpirun.mpich', 'mpirun.openmpi'])(
    'under %s a rank inherits what it would without dino',
    (mpirun) => {
      const [bare, placed] = ['', 'dino run -q --'].map((prefix) =>
        run(`f() { :; }; export -f f; env 'a.b=c d' ${prefix} ${mpirun} -n 1 state '' 'a b' $'caf\\xe9'`)
          .lines.filter((line) => !/^((fd|group|cwd) |Cpus_|env _=)/.test(line))
          .map((line) =>
            /^env (OMPI_MCA|PMIX?_|HYDI_|OMPI_FILE|HOME|PWD|SHLVL)/.test(line) ? line.split('=')[0] : line,
          ),
      );
      expect(placed).toEqual(bare);
    },
  );

  test('a dry run draws the shares, and a recording holds them', () => {
    const { lines, stderr } = run(
      `dino run --dry-run --record run.jsonl -- mpirun.mpich -n 2 start 1.5 >/dev/null; grep '"type":"rank"' run.jsonl`,
    );
    expect(stderr).toContain(`CPUs ${BOTH}  [rank 0: ${A}] [rank 1: ${B}]\n`);
    expect(lines.map((line) => JSON.parse(line)).sort((a, b) => a.rank - b.rank)).toMatchObject(
      [A, B].map((cpu, rank) => ({ rank, firstMask: BOTH, share: `${cpu}`, reached: 'before' })),
    );
  });

  test('where dino cannot get in first, the job runs, and the summary says so', () =>
    expect(run('dino run -- mpirun.mpich -configfile ranks', { ranks: '-n 2 start 1.5\n' }).stderr).toMatch(
      /could not get in before the ranks' programs: dino does not know the flag -configfile/,
    ));

  describe('a failure on the way starts the rank unplaced', () => {
    const COPY = `mkdir copy; cp -a ${root}/{bin,dist,templates,package.json} copy; ln -s ${root}/node_modules copy`;
    test.each([
      ['the helper crashes', `echo 'process.abort()' >copy/dist/place.cjs`],
      ['the host lacks dino', 'rm copy/templates/hooks/rank-agent'],
    ])('%s', (_, damage) =>
      expect(
        run(
          `${COPY}; ${damage}; echo 'process.exit()' >copy/dist/supervisor.cjs; copy/bin/dino run -- mpirun.mpich -n 2 start`,
        ).lines,
      ).toEqual(UNBOUND),
    );

    test.each(FORMS)('masks cannot be set, under %s', (_, form) =>
      expect(run(`deny sched_setaffinity ${form('mpirun.mpich -n 2')} start`).lines).toEqual(UNBOUND),
    );
  });
});
