import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const root = fileURLToPath(new URL('..', import.meta.url));

// Hundreds of whole jobs on a fake host, which take as long as all the quick suites together.
const NO_HARM = 'test/supervisor/{no-harm,settling,starved}.test.ts';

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

// Suites that start real processes run one file at a time, after the quick ones: they compete for CPUs.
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
      serial('e2e', 1, 120_000),
      serial('lab', 2, 1_200_000),
      // The suites on placement and harm again, under the other policy that users are meant to run.
      {
        extends: true,
        test: {
          ...serial('traffic', 4, 1_200_000, 'test/lab/**/{placement,registers,no-harm}.test.ts').test,
          env: { LAB_POLICY: 'traffic' },
        },
      },
      serial('extra', 3, 1_200_000, 'test/lab/extra/*.test.ts'),
    ],
  },
});
