import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { stepsForSuite } from '../suite.js';

describe.skipIf(lacks('calibrate in the lab', ...labNeeds))('calibrate in the lab', () => {
  const output = stepsForSuite({
    // The target asks the kernel where it and its competitor are, with their memory.
    calibration: `
      echo 'echo $$ >rival; exec stream 4' >competitor
      echo '[ -s rival ] || exit 0; stream 4 | { read pid; echo "$(places $pid), $(places $(cat rival))" >>seen; kill $pid; }' >target
      dino calibrate --json --runs 2 --target 'sh target' --competitor 'exec sh competitor' 2>progress; sort seen | uniq -c`,
  });

  test('calibrate really sets up each of the eight placements', () => {
    const [result, ...seen] = output.calibration.trim().split(/\n */);
    const node = { home: 0, away: 2 };
    const wanted = JSON.parse(result!).placements.map(
      (placement: Record<string, 'home' | 'away'>) =>
        `2 0 N${node[placement.memory!]}, ${2 * node[placement.competitors!] + 1} N${node[placement.competitorMemory!]}`,
    );
    expect([seen.length, seen]).toEqual([8, wanted.sort()]);
  });
});
