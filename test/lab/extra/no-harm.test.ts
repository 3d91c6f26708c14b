import { beforeAll, describe, expect, test } from 'vitest';
import { quote, workload } from '../../support/project.js';
import { lacks } from '../../support/tools.js';
import { expectNoHarm, expectPutRight } from '../expectations.js';
import { labNeeds } from '../image.js';
import { MAIN_JOBS, runMainJob } from '../main-jobs.js';
import { HARMLESS_NAMES } from '../no-harm.js';
import '../suite.js';

/** Four unbound processes of two threads, of which each starts on two nodes. */
const SCATTERED = `bash -c ${quote('for node in 0 1 2 3; do TEAM_FROM_CPU=$((2 * node + 1)) team 2 48 & done; wait')}`;
const SETTINGS = [false, true].flatMap((perf) => [false, true].map((balancing) => ({ perf, balancing })));

describe.skipIf(lacks('no harm in the lab', ...labNeeds, 'numactl', 'mpirun.openmpi')).each(SETTINGS)(
  "with perf events: $perf, and the kernel's balancing: $balancing",
  (setting) => {
    beforeAll(() => void workload('team.openmpi'));

    test.each(HARMLESS_NAMES)('%s is as local as without dino, and the summary says why', (name) =>
      expectNoHarm(name, setting),
    );

    test('unbound processes whose threads start on different nodes are gathered', async () => {
      const job = { program: SCATTERED, processes: 4, flags: '--placement launcher', neededMiB: 0 };
      const { output, rightAfter } = await runMainJob(job, setting);
      expect(rightAfter, output).toBeLessThan(Infinity);
    });

    test('bound ranks that start packed are separated', async () =>
      void (await expectPutRight({ ...MAIN_JOBS.packed, program: 'mix packed 600 bound' }, setting)));
  },
);
