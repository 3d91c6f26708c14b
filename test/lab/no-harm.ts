// Jobs that are local without dino, in the shapes that real jobs have, must be local under it.
import { beforeAll, describe, expect, test } from 'vitest';
import { quote, workload } from '../support/project.js';
import { lacks } from '../support/tools.js';
import { labNeeds } from './image.js';
import { isLocal, isSettled, parseSamples, samplesOnceDecided, type ThreadsSample } from './samples.js';
import { stepsForSuite } from './suite.js';

const onNode = (node: number, command: string) => `numactl --cpunodebind=${node} ${command} &`;
const HYBRID = `trap "kill \\$(jobs -p)" TERM; ${[96, 96, 0, 0].map((size, node) => onNode(node, `team 2 ${size}`)).join(' ')} wait`;
/** Four unbound processes of two threads, of which each starts on two nodes. */
const SCATTERED = `bash -c ${quote('trap "kill \\$(jobs -p)" TERM; for node in 0 1 2 3; do TEAM_FROM_CPU=$((2 * node + 1)) team 2 48 & done; wait')}`;
const MPIRUN = 'mpirun.openmpi --mca btl self,vader -n 4';
const THREADS_SHARE = [
  'threads-share',
  /in place \(team[^)]*\): the threads' pages cannot be told apart/,
] as const;
const BOUND = ['memory-policy', /in place \((hungry x4|team[^)]*)\): hot memory is under a policy/] as const;
const MEMBIND_RANK = 'exec numactl --membind=$((OMPI_COMM_WORLD_RANK / 2)) team.openmpi 1 96';

/** Each job, the reason for staying that shows when dino has decided, and what the summary must say. */
const WITHOUT_SAMPLES = {
  hybrid: [`bash -c ${quote(HYBRID)}`, ...THREADS_SHARE],
  'two threads on one array': ['numactl --cpunodebind=1 team 2 96', ...THREADS_SHARE],
  membind: ['mix packed 600 membind', ...BOUND],
  'a shared mapping': ['mix packed 600 shared', '', /moved [1-9] threads? between/],
  'too large to probe': ['mix packed 600 large', '', /in place \(hungry x4[^)]*\): not measured/],
  'a good placement': ['mix good 600', '', /4 devils \(hungry x4\)/],
  'bound OpenMP threads': ['omp parallel 600', 'threads-share', /nothing was changed/],
  'hybrid under mpirun': [`${MPIRUN} --map-by numa --bind-to numa team.openmpi 2 96 2`, ...THREADS_SHARE],
  'membind under mpirun': [`${MPIRUN} --map-by core --bind-to core sh -c ${quote(MEMBIND_RANK)}`, ...BOUND],
} as const;

/** Samples measure a process of any size, and tell its threads apart. */
const WITH_SAMPLES = {
  ...WITHOUT_SAMPLES,
  'too large to probe': ['mix packed 600 large', '', /devils \(hungry x\d\): \d+.*% of the time/],
  'bound OpenMP threads': ['omp parallel 600', 'well-placed', /nothing was changed: the job was well placed/],
} as const;

const missing = lacks('no harm in the lab', ...labNeeds, 'numactl', 'mpirun.openmpi');

type JobName = keyof typeof WITHOUT_SAMPLES;

const ALL_JOBS = Object.keys(WITHOUT_SAMPLES) as JobName[];

export const noHarm = ({ perf, balancing }: { perf: boolean; balancing: boolean }, names = ALL_JOBS) =>
  describe.skipIf(missing)(`with perf events: ${perf}, and the kernel's balancing: ${balancing}`, () => {
    const JOBS = perf ? WITH_SAMPLES : WITHOUT_SAMPLES;
    beforeAll(() => void workload('team.openmpi'));
    const output = stepsForSuite(
      Object.fromEntries(
        names.map((name, index) => [
          `job${index}`,
          `reason=${JOBS[name][1]} goal=is_local until_decided -- ${JOBS[name][0]}`,
        ]),
      ),
      { perf, balancing, timeoutSeconds: 1000 },
    );

    test.each(names)('%s stays local once dino has decided, and the summary says why', (name) => {
      const text = output[`job${names.indexOf(name)}`]!;
      expect(text).not.toContain('timed out');
      expect(
        samplesOnceDecided<ThreadsSample>(text).filter((sample) => !isLocal(sample)),
        text,
      ).toEqual([]);
      expect(text).toMatch(JOBS[name][2]);
    });
  });

/** Jobs that start badly must end well. */
export const repairs = ({ perf, balancing }: { perf: boolean; balancing: boolean }) =>
  describe.skipIf(missing)(
    `repairs with perf events: ${perf}, and the kernel's balancing: ${balancing}`,
    () => {
      const output = stepsForSuite(
        {
          scattered: `goal=is_local until_decided --placement launcher -- ${SCATTERED}`,
          packed: 'dino run -- mix packed 120 bound until-settled',
        },
        { perf, balancing },
      );

      // A thread that needed no move has no pin, so the kernel can push it aside until the next look.
      test('unbound processes whose threads start on different nodes are gathered, and a stray is put back', () => {
        const samples = samplesOnceDecided<ThreadsSample>(output.scattered);
        expect(output.scattered).not.toContain('timed out');
        expect(samples.filter(isLocal).length, output.scattered).toBeGreaterThan(0.75 * samples.length);
      });

      test('bound ranks that start packed are separated', () =>
        expect(parseSamples(output.packed).at(-1), output.packed).toSatisfy(isSettled));
    },
  );
