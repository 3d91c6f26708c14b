import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { isLocal, isSettled, parseSamples, type ThreadsSample } from '../samples.js';
import { stepsForSuite } from '../suite.js';

const missing = lacks('page migration in the lab', ...labNeeds, 'numactl', 'mpirun.openmpi', 'mpirun.mpich');

describe.skipIf(missing)("beside the kernel's balancing", () => {
  const output = stepsForSuite(
    {
      packed: 'dino run -- mix packed 120 until-settled',
      serial: 'dino run -- omp serial 120 until-settled',
      exempt: `dino run --no-kernel-balancing --record exempt.jsonl -- mix good 120 &
        # The kernel must not move the pages of the shell that waits either.
        numactl --localalloc bash -c '. "$0"/test/lab/helpers.sh; await has_decided exempt.jsonl && await_looks exempt.jsonl 3' "$project"
        kill $!; wait`,
      ranks: `for launch in 'mpirun.openmpi --bind-to core' 'mpirun.mpich -bind-to core'; do
          $launch -n 1 dino run --quiet --no-kernel-balancing -- head -n 1 /proc/self/numa_maps | cut -d' ' -f2
        done`,
      policies: `policy() { "$@" head -n 1 /proc/self/numa_maps | cut -d' ' -f2; }
        policy dino run --quiet --
        policy dino run --quiet --no-kernel-balancing --
        policy numactl --interleave=0,1 dino run --quiet --no-kernel-balancing --`,
    },
    { balancing: true },
  );

  test('the hungry are separated, which the kernel alone never does', () => {
    expect(parseSamples(output.packed).at(-1), output.packed).toSatisfy(isSettled);
  });

  test('memory that only the kernel can sort out still ends up local', () => {
    expect(parseSamples<ThreadsSample>(output.serial).at(-1), output.serial).toSatisfy(isLocal);
  });

  test('in an exempted job with a good start, nothing at all moves', () => {
    expect(output.exempt).toMatch(/nothing was (changed|moved): the job was well placed/);
    expect(parseSamples(output.exempt).at(-1)).toMatchObject({ movedMiB: 0 });
  });

  test('as a rank it exempts the program, though its launcher resets the policy as it binds', () =>
    expect(output.ranks).toBe('local\nlocal\n'));

  test("exempting takes the flag, and never replaces the user's own policy", () => {
    expect(output.policies).toBe('default\nlocal\ninterleave:0-1\n');
  });
});
