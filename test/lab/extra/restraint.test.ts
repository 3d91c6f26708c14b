import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { holdsFrom, hotLocal, isLocal, isSettled, parseSamples, type ThreadsSample } from '../samples.js';
import { stepsForSuite } from '../suite.js';

describe.skipIf(lacks('restraint in the lab', ...labNeeds, 'numactl'))('restraint in the lab', () => {
  const run = 'dino run --';
  const output = stepsForSuite(
    {
      oneMapping: `${run} mix stranded 120 one-mapping until-settled`,
      parallel: 'until_decided -- omp parallel 120',
      table: 'until_decided -- omp table 120',
      interleaved: 'until_decided -- numactl --interleave=all omp serial 120',
      spike: 'dino run -- mix good 26 spike',
      swap: 'dino run -- mix good 120 swap until-settled',
    },
    { perf: true },
  );
  const threads = (step: keyof typeof output) => parseSamples<ThreadsSample>(output[step]);

  test('of hot and cold data in one mapping, three quarters of the remote accesses go and most cold data stays', () => {
    const samples = parseSamples(output.oneMapping);
    expect(
      (1 - hotLocal(samples.at(-1)!)) / (1 - hotLocal(samples[0]!)),
      output.oneMapping,
    ).toBeLessThanOrEqual(0.25);
    expect(samples.at(-1)!.coldMoved).toBeLessThan(0.5);
  });

  test('after a parallel first touch nothing moves', () => {
    expect(output.parallel).toMatch(/nothing was (changed|moved)/);
    expect(threads('parallel').at(-1)).toSatisfy(isLocal);
  });

  test('a table that all threads use is dealt out at most once', () => {
    expect(output.table).toContain('register samples');
    expect(threads('table').at(-1)!.movedMiB, output.table).toBeLessThanOrEqual(64);
  });

  test('interleaved memory stays', () =>
    expect(output.interleaved).toMatch(/^(?![^]*moved \d+ [KM]iB)[^]*8 devils/));

  test('under a spike of three seconds dino stays put', () => {
    const samples = parseSamples(output.spike).filter(({ seconds }) => seconds >= 11);
    expect([samples.at(-1)!.threadMoves, samples.at(-1)!.movedMiB], output.spike).toEqual([
      samples[0]!.threadMoves,
      0,
    ]);
  });

  test('when processes swap roles dino follows', () => {
    const samples = parseSamples(output.swap);
    expect(holdsFrom(samples, isSettled), output.swap).toBeGreaterThan(12);
    expect(samples.at(-1)).toSatisfy(isSettled);
  });
});
