import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { labNeeds } from '../image.js';
import { parseSamples } from '../samples.js';
import { EXPECTED, FILL_360_MIB, streams } from '../streams.js';
import { stepsForSuite } from '../suite.js';

const missing = lacks('restricted machines in the lab', ...labNeeds, 'numactl');

describe.skipIf(missing)('restricted machines', () => {
  const GROUP = '/sys/fs/cgroup/job';
  const LIMITED = '/sys/fs/cgroup/limited';
  const enter = (cpus: string, mems: string) =>
    `echo ${cpus} >${GROUP}/cpuset.cpus; echo ${mems} >${GROUP}/cpuset.mems; echo $BASHPID >${GROUP}/cgroup.procs;`;
  const asUser = 'setpriv --reuid=labuser --regid=labuser --clear-groups';
  const output = stepsForSuite(
    {
      uneven: streams([0, 0, 0, 0], '1 N0, 2-3 N1, 2-3 N1, 6 N3', {
        before: `${enter('1-3,6', '0-3')} ${asUser}`,
      }),
      membind: streams([undefined, undefined], '0-1 N0, 0-1 N0', {
        before: `${asUser} numactl --physcpubind=0-3 --membind=0`,
        then: 'reason=memory-policy await has_decided run.jsonl',
      }),
      gpu: `mknod -m 666 /dev/nvidia0 c 1 3; until_decided -- ${asUser} mix packed 120 bound gpu`,
      setuid: `
        install -m 4755 $(which stream) /usr/bin/suid-stream; : >pids
        ${asUser} taskset -c 0-3 dino run -- sh -c 'suid-stream 48 0 & stream 48 0 & stream 48 0 & wait; exit 5' >>pids &
        await has_lines pids 3
        places --await '0-1 N0, .* N0, 2-3 N1' $(<pids) && echo as expected
        for pid in $(pgrep suid-stream); do echo "setuid $(mask $pid)"; done
        kill $(<pids); wait $!; echo "status $?"`,
      blocked: `for call in sched_setaffinity move_pages; do
          : >pids; : >words
          ${asUser} deny $call dino run --quiet -- sh -c 'stream 48 0 & stream 48 0 & wait' >>pids 2>words &
          await has_lines words 1; await has_lines pids 2; kill $(<pids); wait; cat words
        done`,
      doctor: `${asUser} dino doctor`,
      regrown: streams([0, 0], '[01] N0, [23] N1', {
        before: `${enter('0-3', '0-3')} ${asUser} env DINO_PIN=core`,
        then: `pkill -TERM -x 'dino supervisor'; set -- $(<pids); await has_mask $1 0-3 && await has_mask $2 0-3
          echo 0-7 >${GROUP}/cpuset.cpus; echo "grown to $(mask $1) $(mask $2)"`,
      }),
      memoryLimit: `mkdir ${LIMITED}; echo 400M >${LIMITED}/memory.max; echo 1 >${LIMITED}/memory.oom.group
        (echo $BASHPID >${LIMITED}/cgroup.procs; exec ${asUser} dino run -q -- ${FILL_360_MIB})
        echo "status $?"; grep oom_kill ${LIMITED}/memory.events`,
      niceness: `${asUser} dino run -q -- sh -c 'sleep 1; ps -o ni= $PPID $(pgrep -x "dino supervisor")' | xargs`,
      offline: streams([0, 0, 0, 0], '0-1 N0, 2 N1, 4-5 N2, 6-7 N3', {
        before: `echo 0 >/sys/devices/system/cpu/cpu3/online; ${asUser}`,
      }),
    },
    { asRoot: true, setup: `mkdir ${GROUP}` },
  );

  test('an uneven cpuset gets load by the size of its domains', () =>
    expect(output.uneven).toMatch(EXPECTED));
  test('memory that the user has bound stays, and its threads with it', () =>
    expect(output.membind).toMatch(/^(?![^]*moved \d+ [KM]iB)[^]*as expected\n[^]*2 processes in place/));
  test('ranks that hold a GPU keep their bindings and their pages', () => {
    expect(output.gpu).toMatch(/4 processes in place \(hungry x4\): holds a GPU/);
    expect(parseSamples(output.gpu).at(-1)).toMatchObject({ threadMoves: 0, movedMiB: 0 });
  });
  test('a setuid child is left as it is', () =>
    expect(output.setuid).toMatch(/as expected\nsetuid 0-3\n[^]*status 5/));
  test('threads that have got their masks back follow their cpuset when it grows', () =>
    expect(output.regrown).toContain('grown to 0-7 0-7\n'));
  test('a job that nearly fills its cgroup is not killed with it, because the supervisor leaves', () =>
    expect(output.memoryLimit).toMatch(
      /^dino: supervision stopped: the job neared its memory limit of 400 MiB.*\nstatus 0\noom_kill 0\n$/,
    ));
  test('dino runs at normal priority', () => expect(output.niceness).toBe('0 0\n'));
  test('an offline CPU is left out', () => expect(output.offline).toMatch(EXPECTED));

  test('a blocked system call gives one message with the remedy', () => {
    expect(output.blocked).toMatch(
      /^dino: .*blocks sched_setaffinity.*seccomp=unconfined.*\ndino: .*blocks move_pages.*seccomp=unconfined.*\n$/,
    );
  });

  test('doctor moves a page, and gives the command that allows perf events', () => {
    expect(output.doctor).toMatch(
      /pages moved to each of the nodes 0-3[^]*estimate intensity from footprints, place threads[^]*sudo sysctl kernel.perf_event_paranoid=2/,
    );
  });
});
