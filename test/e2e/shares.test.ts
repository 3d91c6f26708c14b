// Ranks of real launchers, on two cores of this machine.
import { describe, expect, test } from 'vitest';
import { unpackedDir } from '../lab/systems.js';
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

const SHARES = '--placement shares';

describe.skipIf(B === undefined || lacksWorkloads('shares', 'mpirun.mpich', 'numactl'))('shares', () => {
  describe.each(FORMS)('%s', (_, form) => {
    for (const [name, mpirun] of Object.entries(OPEN_MPI))
      describe.skipIf(lacks(name, mpirun))(name, () => {
        test('a rank of two threads starts in its share', () => {
          const { lines, stderr } = run(`OMP_NUM_THREADS=2 ${form(`${mpirun} -n 1`, SHARES)} start 1.5`);
          expect(lines, stderr).toEqual([`rank 0 ends with 2 threads on ${BOTH}`, `rank 0 on ${BOTH}`]);
          expect(stderr).toMatch(
            /action: dino gave the rank 2 CPUs;|started each rank in its share, with --/,
          );
        });

        test("the user's binding stands", () => {
          const job = `${mpirun} -n 1 --bind-to core`;
          expect(run(`OMP_NUM_THREADS=2 ${form(job, SHARES)} start`).lines).toEqual(
            run(`${job} start`).lines,
          );
        });
      });

    test('by default unbound ranks keep their CPUs and their pools, and spin less', () => {
      const { ends } = run(`${form('mpirun.mpich -n 2')} start 1.5`);
      expect(ends).toEqual([0, 1].map((rank) => `rank ${rank} ends with 2 threads on ${BOTH}`));
      const spinCount = (before: string, flags = '') =>
        run(`${before} ${form(`mpirun.mpich -n 2 ${flags}`, '-q')} sh -c 'echo "=$GOMP_SPINCOUNT"'`).lines[0];
      expect(spinCount('')).toBe('=1000');
      expect(spinCount('GOMP_SPINCOUNT=5')).toBe('=5');
      expect([spinCount('OMP_WAIT_POLICY=active'), spinCount('OMP_NUM_THREADS=1')]).toEqual(['=', '=']);
      expect([spinCount('', '-bind-to core'), spinCount('', '-genv OMP_NUM_THREADS 1')]).toEqual(['=', '=']);
    });

    test('in their shares, ranks of MPICH with no thread count start one thread each, and dino says so', () => {
      const { lines, ends, stderr } = run(`${form('mpirun.mpich -n 2', SHARES)} start 1.5`);
      expect(lines).toEqual(expect.arrayContaining(APART));
      expect(ends).toEqual([`rank 0 ends with 1 threads on ${A}`, `rank 1 ends with 1 threads on ${B}`]);
      expect(stderr.match(/4 threads on 2 CPUs\n|in its share, with -bind-to user:/g)).toHaveLength(1);
    });

    test.skipIf(lacks('Intel MPI', INTEL_MPI))(
      "Intel MPI's good default is kept, and so is I_MPI_PIN=0",
      () => {
        const job = `PATH=${INTEL_MPI}:$PATH ${form('mpirun -n 2', '--verbose')} start`;
        const { lines, stderr } = run(`${job} 1`);
        expect(lines).toEqual(expect.arrayContaining(APART));
        expect(stderr.match(/by mpirun, and keeps them/g)).toHaveLength(2);
        expect(run(`I_MPI_PIN=0 ${job}`).lines).toEqual(UNBOUND);
        expect(run(`DINO_PLACEMENT=shares ${job}`).lines).toEqual(APART);
      },
    );

    test.each([
      '',
      '--placement launcher',
      `${SHARES} --respect-bindings`,
      `${SHARES} --leave-alone start`,
      '--policy none',
      `${SHARES} --dry-run`,
    ])('%s changes no mask', (flags) =>
      expect(run(`${form('mpirun.mpich -n 2', flags)} start`).lines).toEqual(UNBOUND),
    );

    test('a script can bind its program to any CPU, and one that it leaves free gets its share', () => {
      const wrapper = `#!/bin/sh\n[ $PMI_RANK = 1 ] || exec numactl --physcpubind=${B} start\nexec start 2`;
      const { lines, stderr } = run(`OMP_NUM_THREADS=1 ${form('mpirun.mpich -n 2', SHARES)} ./wrapper`, {
        wrapper,
      });
      expect(lines.slice(0, 2)).toEqual([`rank 0 on ${B}`, `rank 1 ends with 1 threads on ${B}`]);
      expect(stderr).toContain('only once it saw the program');
    });
  });

  test.each([
    ['Flux', 'FLUX_JOB_ID=$$ FLUX_TASK_RANK=$i FLUX_TASK_LOCAL_ID=$i FLUX_JOB_SIZE=2 FLUX_JOB_NNODES=1'],
    ['PALS', 'PALS_APID=$$ PALS_RANKID=$i PALS_LOCAL_RANKID=$i PALS_LOCAL_SIZE=2'],
    ['torchrun', 'TORCHELASTIC_RUN_ID=$$ RANK=$i LOCAL_RANK=$i LOCAL_WORLD_SIZE=2'],
  ])("ranks with %s's variables take their shares", (_, variables) =>
    expect(
      run(`for i in 0 1; do ${variables} dino run ${SHARES} -- start </dev/null & done; wait`).lines,
    ).toEqual(APART),
  );

  test.each([
    ['-n 1 start 2 : -n 1 start 2', 'the command is not one program with -n'],
    ['-configfile ranks', 'it does not know the option -configfile'],
    ['-hosts localhost -n 2 start 2', 'ranks may run on other hosts'],
  ])('where no option is sure to fit %s, the ranks get their shares as they appear', (words, why) => {
    const { ends, stderr } = run(`OMP_NUM_THREADS=1 dino run ${SHARES} -- mpirun.mpich ${words}`, {
      ranks: '-n 2 start 2\n',
    });
    expect(ends).toEqual([`rank 0 ends with 1 threads on ${A}`, `rank 1 ends with 1 threads on ${B}`]);
    expect(stderr).toContain(`passed mpirun no binding, because ${why}`);
  });

  test.each([
    'mpirun.mpich -n 5',
    'mpirun.openmpi --oversubscribe -n 5',
    'mpirun.openmpi --map-by ppr:1:core',
  ])('shares do not make %s abort', (launch) =>
    expect(run(`dino run -q ${SHARES} -- ${launch} echo ran`).lines).toEqual(run(`${launch} echo ran`).lines),
  );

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
      `dino run ${SHARES} --dry-run --record run.jsonl -- mpirun.mpich -n 2 start 1.5 >/dev/null; grep '"type":"rank"' run.jsonl`,
    );
    expect(stderr).toContain(`CPUs ${BOTH}  [rank 0: ${A}] [rank 1: ${B}]\n`);
    expect(lines.map((line) => JSON.parse(line)).sort((a, b) => a.rank - b.rank)).toMatchObject(
      [A, B].map((cpu, rank) => ({ rank, firstMask: BOTH, share: `${cpu}`, reached: 'after' })),
    );
  });

  test.each(FORMS)('where masks cannot be set, the ranks start unplaced under %s', (_, form) =>
    expect(run(`deny sched_setaffinity ${form('mpirun.mpich -n 2', SHARES)} start`).lines).toEqual(UNBOUND),
  );
});
