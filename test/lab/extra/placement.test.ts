// An ordinary user, perf events forbidden, the kernel's balancing off.
import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { holdsFrom, isSettled, isSpread, parseSamples } from '../samples.js';
import { stepsForSuite } from '../suite.js';

const WITHIN = 20;

describe.skipIf(lacks('baselines and dry runs in the lab', ...labNeeds))('baselines and dry runs', () => {
  const output = stepsForSuite({
    plain: 'dino run --policy di-plain -- mix packed 26 until-spread',
    migrate: 'dino run --policy di-migrate -- mix packed 26 until-settled',
    dry: 'until_planned',
  });
  const samples = (step: keyof typeof output) => parseSamples(output[step]);

  test('di-plain separates the hungry and moves no memory', () => {
    expect(holdsFrom(samples('plain'), isSpread), output.plain).toBeLessThanOrEqual(WITHIN);
    expect(samples('plain').at(-1)!.movedMiB).toBe(0);
  });

  test('di-migrate separates the hungry and their memory follows', () => {
    expect(holdsFrom(samples('migrate'), isSettled), output.migrate).toBeLessThanOrEqual(WITHIN);
  });

  test('a dry run comes to a plan, and moves no page', () => {
    expect(output.dry.match(/would move 160 MiB of hungry/g), output.dry).toHaveLength(2);
    expect(samples('dry').at(-1)!.movedMiB).toBe(0);
  });
});
