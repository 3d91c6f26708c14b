// An ordinary user with perf events and no PMU. Page-table isolation is off, and the workloads do nothing to help.
// extra/registers.test.ts has the jobs in small pages, which take long to move.
import { describe, expect, test } from 'vitest';
import { lacks } from '../support/tools.js';
import { labNeeds } from './image.js';
import { isLocal, isSettled, parseSamples, type ThreadsSample } from './samples.js';
import { stepsForSuite } from './suite.js';

// How long each takes is for `npm run bench:lab` to say.
describe.skipIf(lacks('register samples in the lab', ...labNeeds))('register samples in the lab', () => {
  const output = stepsForSuite(
    {
      serial: 'dino run --verbose --record serial.jsonl -- omp serial 120 until-settled',
      mixed: 'dino run --verbose -- omp mixed 120 until-settled',
      stranded: 'dino run -- mix stranded 120 until-settled',
      table: `dino run -- omp table 120 >samples &
        is_spread() { has_lines samples 1 && ! [[ \${MAPFILE[-1]} =~ [[,](1[.]|0[.][4-9]) ]]; }
        await is_spread; await_more_lines samples 10; kill $!; wait; cat samples`,
    },
    { perf: true },
  );
  const last = (step: keyof typeof output) => parseSamples<ThreadsSample>(output[step]).at(-1)!;

  test('an array that one thread initialised goes to those that use it', () => {
    expect(last('serial'), output.serial).toSatisfy(isLocal);
    expect(output.serial).toMatch(
      /estimate from register samples[^]*8 devils \(omp x8\): \d+.*% of the time/,
    );
  });

  test('and the verdict names the function to mend', () =>
    expect(output.serial).toMatch(
      /problem: one thread first touched 3\d\d MiB in \w+, so it all began on one node/,
    ));

  test("a process's hungry threads are told from its quiet ones, and spread with their pages", () => {
    expect(last('mixed'), output.mixed).toSatisfy(isLocal);
    expect(last('mixed').nodes.toSorted()).toEqual([0, 1, 2, 3]);
    expect(output.mixed).toMatch(/4 devils[^]*4 turtles/);
  });

  test('a table that all threads read is interleaved, and then nothing moves', () => {
    const samples = parseSamples<ThreadsSample>(output.table);
    expect(Math.max(...last('table').hotOn), output.table).toBeLessThanOrEqual(0.4);
    expect(last('table').movedMiB).toBeLessThanOrEqual(64);
    expect(samples.at(-6)!.movedMiB).toBe(last('table').movedMiB);
    expect(output.table).toMatch(/that 8 threads of omp share were interleaved over nodes 0-3/);
  });

  test('stranded settles, moving at most 480 MiB', () => {
    const sample = parseSamples(output.stranded).at(-1)!;
    expect(sample, output.stranded).toSatisfy(isSettled);
    expect(sample.movedMiB).toBeLessThanOrEqual(480 + 1);
  });
});
