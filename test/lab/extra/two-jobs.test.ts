import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { stepsForSuite } from '../suite.js';

// Each waits a random time before it gives way, so this takes from ten seconds to more than a minute.
describe.skipIf(lacks('two jobs in the lab', ...labNeeds))('two jobs in the lab', () => {
  const output = stepsForSuite({
    twoJobs: `
      : >pids
      for job in 1 2; do dino run -- sh -c 'stream 48 0 & stream 48 1 & wait' >>pids & done
      await has_lines pids 4
      places --await '0-1 N0, 2-3 N1, 4-5 N2, 6-7 N3' $(<pids) && echo apart
      kill $(<pids); wait`,
  });

  test('two jobs that start on the same nodes end up on different ones', () => {
    expect(output.twoJobs).toContain('apart\n');
  });
});
