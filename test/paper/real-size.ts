// The default policy on jobs as large as real ones, with counters.
import { MACHINES } from '../../src/tools/simulator/machines.js';
import { writeTable } from '../docs/figures.js';
import { GIB, runSized, SIZED_JOBS } from '../support/real-size.js';

const JOBS = [
  ['8 threads on one node, 64 GiB', 'packed team', 64, 99, false],
  ['128 threads, 96 GiB that one filled', 'serial first touch', 96, 20, false],
  ['The same in lockstep', 'serial first touch', 96, 20, true],
  ['128 ranks, the first 32 memory-intensive', 'uneven ranks', 48, 30, false],
] as const;

export async function realSize() {
  const rome = MACHINES.rome();
  const rows = [['Job', 'Baseline, s', "Kernel's balancing, s", 'dino, s', 'Moves/least', 'GiB/least']];
  for (const [title, name, gibibytes, seconds, isLockstep] of JOBS) {
    const job = SIZED_JOBS[name](rome, gibibytes * GIB);
    const runs = [];
    for (const run of [{}, { hasKernel: true }, { policy: 'dino' as const }])
      runs.push(await runSized(job, rome, { seconds, isLockstep, ...run }));
    const { threadMigrations, pagesMoved } = runs[2]!;
    rows.push([
      title,
      ...runs.map(({ modelledSeconds }) => modelledSeconds.toFixed(0)),
      `${threadMigrations}/${job.leastMoves}`,
      `${Math.round(pagesMoved / 2 ** 18)}/${job.leastBytes / GIB}`,
    ]);
  }
  await writeTable('real-size', rows, 'modelled');
}
