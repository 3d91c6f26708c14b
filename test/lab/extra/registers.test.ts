// An ordinary user with perf events and no PMU.
import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { isLocal, isSettled, parseSamples, type ThreadsSample } from '../samples.js';
import { stepsForSuite } from '../suite.js';

describe.skipIf(lacks('register samples in the lab', ...labNeeds))('register samples', () => {
  const output = stepsForSuite(
    {
      random: 'dino run --verbose -- omp serial 120 random until-settled',
      mixed: 'dino run --verbose -- omp mixed 120 until-settled',
      stranded: 'dino run -- mix stranded 120 until-settled',
      sparse: 'dino run -- mix packed 180 sparse until-settled',
    },
    { perf: true },
  );

  test('an array that one thread initialised goes to those that read it at random', () => {
    expect(parseSamples<ThreadsSample>(output.random).at(-1), output.random).toSatisfy(isLocal);
    expect(output.random).toMatch(
      /estimate from register samples[^]*8 devils \(omp x8\): \d+.*% of the time/,
    );
  });

  test("a process's hungry threads are told from its quiet ones, and spread with their pages", () => {
    const sample = parseSamples<ThreadsSample>(output.mixed).at(-1)!;
    expect(sample, output.mixed).toSatisfy(isLocal);
    expect(sample.nodes.toSorted()).toEqual([0, 1, 2, 3]);
    expect(output.mixed).toMatch(/4 devils[^]*4 turtles/);
  });

  test('stranded settles, moving at most 480 MiB', () => {
    const sample = parseSamples(output.stranded).at(-1)!;
    expect(sample, output.stranded).toSatisfy(isSettled);
    expect(sample.movedMiB).toBeLessThanOrEqual(480 + 1);
  });

  test('sparse settles, moving at most 1.3 times what it must', () => {
    const sample = parseSamples(output.sparse).at(-1)!;
    expect(sample, output.sparse).toSatisfy(isSettled);
    expect(sample.movedMiB).toBeLessThanOrEqual(1.3 * 640 + 1);
  });
});
