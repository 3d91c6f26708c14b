import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { EXPECTED, streams } from '../streams.js';
import { stepsForSuite } from '../suite.js';

const missing = lacks('odd machines in the lab', ...labNeeds, 'numactl');

describe.skipIf(missing)('a node without CPUs', () => {
  const output = stepsForSuite(
    {
      // The stream whose memory is on node 4 may end up in any domain, so it is bound to one.
      streams: `
        : >pids
        dino run --respect-bindings -- sh -c 'for i in 1 2 3; do taskset -c 0-5 stream 48 0 & done; taskset -c 6-7 stream 48 4; wait' >>pids &
        await has_lines pids 4
        places --await '0-1 N0, 2-3 N1, 4-5 N2, 6-7 N4' $(<pids) && echo as expected
        kill $(<pids); wait`,
      topology: 'dino topology',
    },
    { machine: 'cpuless-node' },
  );

  test('is never a source or a target', () => {
    expect(output.streams).toMatch(EXPECTED);
    expect(output.streams).toMatch(/moved 96 MiB/);
  });

  test('is drawn as such', () => expect(output.topology).toMatch(/node 4: .*no CPUs[^]*4 domains/));
});

describe.skipIf(missing)('a node without memory', () => {
  const output = stepsForSuite(
    { streams: streams([0, 0, 0, 0], '0-1 N0, 2-3 N1, 4-5 N2, 6-7 N2'), topology: 'dino topology' },
    { machine: 'memoryless-node' },
  );

  test('uses the nearest', () => {
    expect(output.streams).toMatch(EXPECTED);
    expect(output.topology).toMatch(/node 3: no memory.*\n.*memory from node 2/);
  });
});

describe.skipIf(missing)('two caches in a node', () => {
  const output = stepsForSuite(
    {
      // Bound two to a cache, since the kernel may spread them by itself.
      streams: `
        : >pids
        dino run -- sh -c 'for cpu in 0 1 4 5; do taskset -c $cpu stream 48 & done; wait' >>pids &
        await has_lines pids 4
        places --await '(0|1|0-1) N0, 2-3 N0, (4|5|4-5) N1, 6-7 N1' $(<pids) && echo as expected
        kill $(<pids); wait`,
    },
    { machine: 'two-caches-per-node' },
  );

  test('threads are spread over the caches, and no page moves', () => {
    expect(output.streams).toMatch(/^(?![^]*moved \d+ [KM]iB)[^]*as expected[^]*moved \d threads?/);
  });
});
