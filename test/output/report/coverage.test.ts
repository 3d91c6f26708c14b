// What was not measured is never "no problem", in the summary, the report or the advice.
import { expect, test } from 'vitest';
import { assign } from '../../../src/tools/advice/assign.js';
import { explain } from '../../../src/tools/advice/explain.js';
import { readJob } from '../../../src/tools/advice/recorded-job.js';
import { reportOn } from '../../../src/output/report/host-report.js';
import { FakeHost } from '../../support/fake-host.js';
import { range } from '../../support/machines.js';
import { record } from '../../support/recordings.js';

/** Eight bound, quiet ranks, of which some give no reading. */
async function watch(unmeasured: number, play = (host: FakeHost) => host.advance(30)) {
  const host = new FakeHost();
  for (const cpu of range(8))
    host.spawn({ cpu, mask: 1n << BigInt(cpu), misses: cpu < unmeasured ? undefined : 0.1 });
  const run = await record(host, () => play(host));
  return { summary: run.summary(), file: run.file, ...(await reportOn(run.file)) };
}

test('a job that was measured gets the all-clear and advice, each with the share', async () => {
  const { summary, report, file } = await watch(0);
  expect(summary).toMatch(/^no problem found.*measured: 100% of the threads' busy time/);
  expect([report.measuredShare, report.findings]).toEqual([1, []]);
  expect((await readJob([file])).caveats).toContain(
    "the advice rests on measurements of 100% of the threads' busy time",
  );
});

test.each([
  [1, 88],
  [5, 38],
  [8, 0],
])('with %d of 8 ranks never measured there is neither', async (unmeasured, percent) => {
  const { summary, report, file } = await watch(unmeasured);
  expect(summary).toMatch(`measured: only ${percent}% of the threads' busy time, because their counters`);
  expect(summary).not.toMatch(/no problem|was well placed/);
  expect(report.measuredShare).toBeCloseTo(1 - unmeasured / 8);
  expect(report.findings.map(({ kind }) => kind)).toEqual(['unmeasured']);
  await expect(readJob([file])).rejects.toThrow(
    `too little to give advice on: ${percent}% of the threads' busy time was measured, and ${unmeasured} of 8 threads never`,
  );
});

test('time in which dino got no CPU was not measured', async () => {
  const { summary, report, file } = await watch(0, async (host) => {
    await host.advance(10);
    host.stall(31);
    await host.advance(10);
  });
  expect(summary).toMatch(/^no verdict.*measured: only 4\d% of/);
  expect(report.measuredShare).toBeCloseTo(0.41, 1);
  const job = await readJob([file]);
  const advice = explain(job, assign(job, job.machine, true), job.machine, true).join();
  expect(advice).toMatch(/^this keeps the threads in their order, but too little was measured/);
});

test('a recording that is nearly all gap gives no advice', async () => {
  const { file } = await watch(0, async (host) => {
    await host.advance(3);
    host.stall(60);
    await host.advance(1);
  });
  await expect(readJob([file])).rejects.toThrow(/too little to give advice on: \d% of/);
});
