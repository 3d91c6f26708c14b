import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { stepsForSuite } from '../suite.js';

/** Starts dino on two streams that have their memory on node 0, and waits until one, then $1, is pinned. */
const twoStreams = (flags = '--pin core') => `
  : >pids
  dino run ${flags} -- sh -c 'stream 64 0 & stream 64 0 & wait' >>pids &
  dino=$!
  await has_lines pids 2
  set -- $(<pids)
  is_pinned() { lacks_mask $1 0-7 || lacks_mask $2 0-7; }
  await is_pinned $1 $2
  has_mask $1 0-7 && set -- $2 $1`;

describe.skipIf(lacks('the job in the lab', ...labNeeds))('the job in the lab', () => {
  const output = stepsForSuite({
    heir: `${twoStreams()}
      kill -USR1 $1
      await has_lines pids 3
      await has_mask $(tail -n 1 pids) 0-7 && echo "heir $(mask $(tail -n 1 pids))"
      kill $(<pids); wait`,
    survivors: `${twoStreams()}
      kill $dino; wait $dino
      echo "status $? masks $(mask $1) $(mask $2)"
      kill $1 $2`,
    killed: `${twoStreams()}
      kill -KILL $dino
      await has_mask $1 0-7 && await has_mask $2 0-7 && echo given back
      kill $1 $2`,
    supervisorKilled: `${twoStreams()}
      kill -KILL $(pgrep -P $dino -f 'dino supervisor')
      await has_mask $1 0-7 && await has_mask $2 0-7 && echo given back
      kill $1 $2; wait $dino; echo "status $?"`,
    foreign: `
      : >pids; : >outsiders
      for cpu in 0 1 2 3; do taskset -c $cpu stream 1 >>outsiders & done
      dino run -- sh -c 'stream 48 0 & stream 48 1 & wait' >>pids &
      await has_lines pids 2
      places --await '4-5 N2, 6-7 N3' $(<pids) && echo apart
      kill $(<pids) $(<outsiders); wait`,
    allocation: `
      : >pids
      taskset -c 2-5 dino run --pin core -- sh -c 'stream 64 0 & stream 64 0 & wait' >>pids &
      await has_lines pids 2
      places --await '[23] N1, [45] N2' $(<pids) && echo apart
      kill $(<pids); wait`,
  });

  test("a child that inherited one of dino's masks gets the original", () => {
    expect(output.heir).toContain('heir 0-7\n');
  });

  test('processes that outlive the job have their masks back when dino exits', () => {
    expect(output.survivors).toContain('status 143 masks 0-7 0-7\n');
  });

  test('when dino is killed, the job runs on with its own masks', () => {
    expect(output.killed).toContain('given back\n');
  });

  test('the same when only the supervisor is killed, and the exit status is still the job’s', () => {
    expect(output.supervisorKilled).toMatch(
      /given back\n[^]*the supervisor ended early \(signal 9\)[^]*status 0\n/,
    );
  });

  test('a job keeps away from the CPUs that others fill', () => expect(output.foreign).toContain('apart\n'));

  test('threads stay inside the affinity that dino was started with', () => {
    expect(output.allocation).toContain('apart\n');
  });
});
