// What only a kernel with several nodes can show, in one guest and in a CPU cgroup. extra/ has the variants.
import { beforeAll, describe, expect, test } from 'vitest';
import { workload } from '../support/project.js';
import { lacks } from '../support/tools.js';
import { expectNoHarm, expectPutRight } from './expectations.js';
import { labNeeds } from './image.js';
import { MAIN_JOBS, watchAndAdvise } from './main-jobs.js';
import { holdsFrom, isSettled, parseSamples } from './samples.js';
import { streams } from './streams.js';
import { inLab } from './suite.js';

const STOCK = { flushesTlb: true };
const PERF = { ...STOCK, perf: true };

describe.skipIf(lacks('the lab', ...labNeeds, 'mpicc.mpich', 'numactl'))('on four nodes', () => {
  beforeAll(() => void workload('team.mpich'));

  test('without perf events the hungry are spread, and their hot memory alone follows', async () => {
    const output = await expectPutRight(
      { ...MAIN_JOBS.packed, flags: '--verbose' },
      { ...STOCK, perf: false },
    );
    const samples = parseSamples(output);
    const { movedMiB, coldMoved } = samples.at(-1)!;
    expect(holdsFrom(samples, isSettled), output).toBeLessThan(Infinity);
    expect(movedMiB).toBeLessThanOrEqual(400);
    expect(coldMoved).toBe(0);
    // What dino reports is what the kernel counted.
    expect(Number(/moved (\d+) MiB of memory/.exec(output)?.[1])).toBeCloseTo(movedMiB, -1);
    expect(output).toMatch(
      /footprint estimate; no counters: perf events are forbidden.*perf_event_paranoid=2/,
    );
    expect(output).toMatch(/4 devils \(hungry x4\)[^]*4 turtles \(quiet x4\)/);
    expect(output).not.toMatch(/misses/);
  });

  test('an array that one thread initialised goes to those that use it, and the verdict names the function', async () => {
    const flags = '--verbose --record serial.jsonl';
    const output = await expectPutRight({ ...MAIN_JOBS['omp-serial'], flags }, PERF);
    expect(output).toMatch(/estimate from register samples[^]*8 devils \(omp x8\): \d+.*% of the time/);
    expect(output).toMatch(/problem: one thread first touched 3\d\d MiB in \w+, so it all began on one node/);
  });

  test('a table that all threads read is interleaved', async () =>
    expect(await expectPutRight(MAIN_JOBS.table, PERF)).toMatch(
      /that 8 threads of omp share were interleaved over nodes 0-3/,
    ));

  test('MPI ranks whose threads were bound to two nodes are gathered', async () =>
    void (await expectPutRight(MAIN_JOBS['split-ranks'], PERF)));

  test('a recording that changed nothing is enough for the advice and the replay to spread the hungry', async () => {
    const { output, isAdviceSpread, isReplaySpread } = await watchAndAdvise(MAIN_JOBS.packed, 16, PERF);
    expect([isAdviceSpread, isReplaySpread], output).toEqual([true, true]);
  });

  test("a good binding is as local as without dino, beside the kernel's balancing", () =>
    expectNoHarm('a good binding', { ...PERF, balancing: true }));

  test('unbound ranks keep their CPUs and their pools, and a child can bind itself to any CPU', async () => {
    const output = await inLab(
      `dino run -q -- mpirun.mpich -n 2 sh -c 'start 2; numactl --physcpubind=$((7 * PMI_RANK)) nproc' | sort`,
      PERF,
    );
    expect(output).toBe(
      `1\n1\n${[0, 1].map((rank) => `rank ${rank} ends with 8 threads on 0-7\nrank ${rank} on 0-7\n`).join('')}`,
    );
  });

  test('reparented descendants and those in other sessions are placed, and nothing outside the job is', async () => {
    const output = await inLab(
      `: >pids
      stream 64 0 >outsider &
      outsider=$!
      dino run -- bash -c '
        (stream 64 0 &)
        setsid sh -c "stream 64 0 &"
        set -m; stream 64 0 &
        stream 64 0; :' >>pids &
      await has_lines pids 4
      places --await '0-1 N0, 2-3 N1, 4-5 N2, 6-7 N3' $(<pids) && echo placed
      echo "outsider $(mask $outsider) $(places $outsider | cut -d' ' -f2)"
      kill $outsider $(<pids); wait`,
      PERF,
    );
    expect(output).toContain('placed\noutsider 0-7 N0\n');
  });

  test('a cpuset that changes mid-run is followed', async () => {
    const group = '/sys/fs/cgroup/job';
    const script = streams([0, 0], '0-1 N0, 2-3 N1', {
      before: `mkdir ${group}; echo 0-3 >${group}/cpuset.cpus; echo $$ >${group}/cgroup.procs; setpriv --reuid=labuser --regid=labuser --clear-groups`,
      then: `echo 4-7 >${group}/cpuset.cpus; places --await '4-5 N2, 6-7 N3' $(<pids) && echo followed`,
    });
    expect(await inLab(script, { ...PERF, asRoot: true })).toMatch(/as expected\nfollowed/);
  });
});
