// An ordinary user with perf events and no PMU.
import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { isLocal, isSettled, parseSamples, type ThreadsSample } from '../samples.js';
import { stepsForSuite } from '../suite.js';

describe.skipIf(lacks('register samples in the lab', ...labNeeds))('register samples of small pages', () => {
  const output = stepsForSuite(
    {
      random: 'dino run --verbose -- omp serial 120 random until-settled',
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

  test('sparse settles, moving at most 1.3 times what it must', () => {
    const sample = parseSamples(output.sparse).at(-1)!;
    expect(sample, output.sparse).toSatisfy(isSettled);
    expect(sample.movedMiB).toBeLessThanOrEqual(1.3 * 640 + 1);
  });
});
