// A filter that kills, or a file system that hangs, must never keep the job from starting.
import { describe, expect, test } from 'vitest';
import { quote, root } from '../support/project.js';
import { bash, scratch } from '../support/shell.js';
import { onTwoNodes } from '../support/two-nodes.js';
import { lacksWorkloads } from '../support/workloads.js';

const JOB = `sh -c 'echo ran; exit 7'`;

/** Two nodes, and the kernel's balancing shown as on, so that dino has a use for all its calls. */
function onNuma(script: string) {
  const cwd = scratch({ 'kernel/numa_balancing': '1', 'kernel/perf_event_paranoid': '2', script });
  const balancing = 'mount --bind kernel /proc/sys/kernel && ulimit -c 0 && . ./script';
  return bash([...onTwoNodes(cwd), 'bash', '-c', balancing].map(quote).join(' '), cwd);
}

describe.skipIf(lacksWorkloads('fatal calls', 'unshare', 'strace'))('on the way to the job', () => {
  test.each(['', 'PMI_RANK=0 MPI_LOCALRANKID=0 MPI_LOCALNRANKS=2 '])(
    'no system call that the shell can do without is fatal: %sdino run',
    (variables) => {
      const run = `env ${variables}dino run --no-kernel-balancing --record out/ -- ${JOB}`;
      // Without -f, strace follows only the process that becomes the launcher or the rank. That is the shell at first.
      const { stdout } = onNuma(`
        numbers() { sed -n 's/^\\[ *\\([0-9]*\\)\\].*/\\1/p' | sort -u; }
        strace -n -o trace ${run} >/dev/null 2>&1
        strace -n -f -o tools sh -c 'echo | base64 | timeout 9 cat; readlink -f .; exec sh -c "exit"' >/dev/null
        { sed '/execve(.*node"/q' trace; sed 's/^[0-9]* *//' tools; } | numbers >needed
        numbers <trace | comm -23 - needed >others; wc -l <others
        try() { output=$(deny --kill $1 ${run} 2>/dev/null); [ "$? $output" = '7 ran' ] || grep -m 1 "^\\[ *$1\\]" trace; }
        for number in $(sed -n 1~2p others); do try $number; done &
        for number in $(sed -n 2~2p others); do try $number; done; wait`);
      const [calls, ...fatal] = stdout.trim().split('\n');
      expect(fatal).toEqual([]);
      expect(Number(calls)).toBeGreaterThan(20);
    },
  );

  test.each([
    ['set_mempolicy', /could not be exempted.*a seccomp filter blocks set_mempolicy/],
    ['perf_event_open', /a seccomp filter blocks perf_event_open/],
    ['move_pages', /seccomp filter blocks move_pages/],
  ])('where %s is fatal, the job is still supervised, and dino names the filter', (call, message) => {
    const job = `sh -c 'until grep -q "cost.,.t.:[2-9]" run.jsonl; do sleep 0.1; done; exit 7'`;
    const { status, stderr } = onNuma(
      `deny --kill ${call} dino run --verbose --no-kernel-balancing --interval 0.05 --record run.jsonl -- timeout 30 ${job}`,
    );
    expect([status, stderr]).toEqual([7, expect.stringMatching(message)]);
  });

  test('doctor names it too', () => {
    const { stdout } = onNuma('deny --kill move_pages dino doctor');
    expect(stdout).toMatch(/a seccomp filter blocks\s+move_pages[^]*SystemCallFilter/);
  });

  test.each([
    ['a config file', '$PWD/.dinorc', ''],
    ['the recording', '$PWD/run.jsonl', '--record $PWD/run.jsonl'],
    ['a file that a config file names', '$PWD/named.yaml', ''],
  ])('where the file system of %s hangs, the job runs unmanaged', (_, path, flags) => {
    // strace stops the process at its first call on that path.
    const { status, stdout, stderr } = bash(`
      cp -a ${root}/{bin,dist,package.json} .; ln -s ${root}/node_modules; sed -i s/patience=20/patience=2/ bin/lib/node.sh
      echo 'placement: named.yaml # advised' >.dinorc.yaml
      strace -f -o /dev/null -P ${path} -e inject=all:signal=STOP bin/dino run ${flags} -- ${JOB}`);
    expect([status, stdout]).toEqual([7, 'ran\n']);
    expect(stderr).toMatch(/^dino: the job runs unmanaged: .*the file system of .* gives no answer\.\n$/m);
  });
});
