import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const root = fileURLToPath(new URL('..', import.meta.url));

// Hundreds of whole jobs on a fake host, which take as long as all the quick suites together.
const NO_HARM = 'test/**/{core/no-harm,settling,starved,real-size}.test.ts';

const parallel = (name: string, files: string, exclude: string[] = []) => ({
  extends: true as const,
  test: {
    name,
    include: [files],
    exclude,
    setupFiles: ['test/support/seed.ts'],
    maxWorkers: '100%',
    testTimeout: 30_000,
    hookTimeout: 30_000,
  },
});

// Two count on idle CPUs, and the third on all the memory that this user may lock.
const ALONE = 'test/e2e/{idle-cpus,remedies,sampling}.test.ts';

// These have the machine to themselves, one file at a time.
const serial = (name: string, groupOrder: number, testTimeout: number, files = `test/${name}/*.test.ts`) => ({
  extends: true as const,
  test: {
    name,
    include: [files],
    fileParallelism: false,
    sequence: { groupOrder },
    testTimeout,
    hookTimeout: testTimeout,
  },
});

export default defineConfig({
  root,
  resolve: { alias: { 'dino-numa': `${root}src/index.ts` } },
  test: {
    projects: [
      parallel('quick', 'test/**/*.test.ts', ['test/e2e/**', 'test/lab/**', NO_HARM]),
      parallel('no-harm', NO_HARM),
      {
        extends: true,
        test: {
          name: 'e2e',
          include: ['test/e2e/*.test.ts'],
          exclude: [ALONE],
          globalSetup: ['test/support/build-workloads.ts'],
          // They spend half of their time waiting.
          maxWorkers: 2 * availableParallelism(),
          sequence: { groupOrder: 1 },
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
      serial('e2e-alone', 2, 120_000, ALONE),
      serial('lab', 3, 1_200_000),
      // The suites on placement and harm again, under the other policy that users are meant to run.
      {
        extends: true,
        test: {
          ...serial(
            'traffic',
            5,
            1_200_000,
            'test/lab/**/{kernel,footprint,placement,registers,no-harm}.test.ts',
          ).test,
          env: { LAB_POLICY: 'traffic' },
        },
      },
      serial('extra', 4, 1_200_000, 'test/lab/extra/*.test.ts'),
    ],
  },
});
