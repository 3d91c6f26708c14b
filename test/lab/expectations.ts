// The checks that the suites of CI and of `npm run test:extra` both make.
import { expect } from 'vitest';
import type { LabOptions } from './lab.js';
import { runMainJob, type MainJob, type Setting } from './main-jobs.js';
import { harmlessJob, runBare, runManaged, type HarmlessName } from './no-harm.js';

/** In emulation the supervisor takes this long to put back a thread that the kernel has pushed aside. */
const STRAY_SECONDS = 1.5;
/** The kernel's count includes the pages of libraries and of other programs. */
const NEXT_TO_NOTHING_MIB = 16;

export async function expectPutRight(job: MainJob, setting: Setting) {
  const { output, rightAfter, movedMiB } = await runMainJob(job, setting);
  expect(rightAfter, output).toBeLessThan(Infinity);
  expect(movedMiB, output).toBeLessThanOrEqual(1.3 * job.neededMiB);
  return output;
}

export async function expectNoHarm(name: HarmlessName, options: LabOptions) {
  const job = harmlessJob(name, options);
  const { output, hasDecided, seconds, ...managed } = await runManaged(job, options);
  const bare = await runBare(job, seconds, options);
  expect(hasDecided, output).toBe(true);
  expect(output).toMatch(job.summary);
  bare.atEnd.forEach((local, thread) => expect(managed.atEnd[thread], output).toBeGreaterThan(local - 0.05));
  // A thread that changes node is away from its memory until that has followed.
  if (job.movesMemory) return;
  bare.overRun.forEach((local, thread) =>
    expect((local - managed.overRun[thread]!) * seconds, output).toBeLessThanOrEqual(STRAY_SECONDS),
  );
  expect(managed.movedMiB, output).toBeLessThanOrEqual(bare.movedMiB + NEXT_TO_NOTHING_MIB);
}
