// dino as one of mpirun's ranks, beside other supervisors, and attached to a running job.
import { execFileSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  bash,
  childrenOf,
  ENDLESS_INPUT,
  sameUnderDino,
  scratch,
  start,
  stateOf,
  until,
} from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const jobs = (): { supervisor: number; job: string; threads: { process: number }[] }[] =>
  JSON.parse(bash('dino top --json').stdout).jobs;
const jobsCalled = (word: string) => jobs().filter(({ job }) => job.includes(word));
/** mpirun gives its ranks sessions of their own, which `start` does not clean up. */
const endAfterTest = (...pids: number[]) =>
  onTestFinished(() => void bash(`kill -KILL ${pids.filter((pid) => stateOf(pid) !== 'gone').join(' ')}`));

describe.skipIf(lacksWorkloads('ranks', 'mpirun.mpich'))('ranks', () => {
  test('a rank inherits what it would without dino, and has no child', () => {
    const inherit = `trap '' HUP; ulimit -Sn 300; env --block-signal=USR1 $RUN state '' --help $'caf\\\\xe9' 9</dev/null <&-`;
    const { stdout } = sameUnderDino(`
      cat >rank <<'END'
${inherit}
$RUN sh -c 'read children </proc/$$/task/$$/children; echo "children: $children."'
$RUN ./missing 2>/dev/null; echo "missing $?"
END
      ${ENDLESS_INPUT}; export RUN; mpirun.mpich -n 1 bash rank | grep -av '^env \\(RUN\\|_\\|PMI_\\|HYDI_\\)\\|^fd [12] \\|^group '`);
    expect(stdout).toMatch(/arg --help[^]*fd 9 [^]*children: \.\nmissing 127\n$/);
  });

  test('all ranks share one supervisor, which outlives the first and ends with the last', async () => {
    const cwd = scratch({
      rank: 'until [ $PMI_RANK = 0 ] || [ -e first ]; do sleep 0.1; done; exec dino run --interval 0.1 -- sh -c ": >first; exec stream 1" shared',
    });
    const mpirun = start(['mpirun.mpich', '-n', '3', 'sh', 'rank'], { cwd });
    const pids = (await mpirun.waitFor(/(\d+)\n(\d+)\n(\d+)\n/)).slice(1).map(Number);
    endAfterTest(...pids);
    const supervised = () =>
      jobsCalled('shared').map(({ threads }) => threads.map(({ process }) => process).sort());
    await until(supervised).toEqual([pids.toSorted()]);
    expect(childrenOf(childrenOf(mpirun.pid)[0]!).sort()).toEqual(pids.toSorted());

    const [{ supervisor }] = jobsCalled('shared');
    process.kill(pids[0]!, 'SIGUSR2');
    await until(supervised).toEqual([pids.slice(1).sort()]);
    for (const pid of pids.slice(1)) process.kill(pid, 'SIGUSR2');
    expect(await mpirun.exited).toBe(0);
    expect(mpirun.output.stderr.match(/^dino: host /gm)).toHaveLength(1);
    await until(() => stateOf(supervisor)).toBe('gone');
  });

  test('under nested runs, only the inner one has the threads', async () => {
    const outer = start([
      'dino',
      'run',
      '--interval=0.1',
      '--',
      'dino',
      'run',
      '--interval=0.2',
      '--',
      'sh',
      '-c',
      'exec stream 1',
      'nested',
    ]);
    const pid = Number((await outer.waitFor(/(\d+)\n/))[1]);
    const owners = () =>
      jobsCalled('nested').map(({ job, threads }) => [
        job.split(' ')[0],
        threads.some(({ process }) => process === pid),
      ]);
    await until(owners).toEqual([
      ['dino', false],
      ['sh', true],
    ]);
    expect(bash(`dino attach --pid ${pid}`)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('has a supervisor already'),
    });
    process.kill(pid, 'SIGUSR2');
    await outer.closed;
    expect(outer.output.stderr).toContain('had a supervisor of their own');
  });

  test('attach ends on an interrupt and leaves the job running, and ends with the job', async () => {
    const job = start(['stream', '1']);
    for (const end of [
      (pid: number) => process.kill(pid, 'SIGINT'),
      () => process.kill(job.pid, 'SIGUSR2'),
    ]) {
      const attached = start(['dino', 'attach', '--pid', String(job.pid), '--interval', '0.1']);
      await until(() => jobs().some(({ threads }) => threads[0]?.process === job.pid)).toBe(true);
      end(attached.pid);
      expect(await attached.exited).toBe(0);
      await attached.waitFor(/managing stream 1[^]* 1 busy/, 'stderr');
    }
    expect(await job.exited).toBe(0);
  });

  test.runIf(process.geteuid!() === 0)(
    'another user gets nothing from a supervisor, and can neither pose as one nor keep one from starting',
    async () => {
      const job = start(['dino', 'run', '--', 'sh', '-c', 'read line', 'private']);
      await until(() => jobsCalled('private')).toHaveLength(1);
      const name = /@(dino\/0\/status-\S+)/.exec(readFileSync('/proc/net/unix', 'utf8'))![1];
      const perl = (script: string) => [
        'setpriv',
        '--reuid=65534',
        'perl',
        '-MSocket',
        '-e',
        `$| = 1; socket S, AF_UNIX, SOCK_STREAM, 0; ${script}`,
      ];
      const [command, ...args] = perl(
        `connect S, pack("S", AF_UNIX) . "\\0${name}" or die; print <S>, "end"`,
      );
      expect(execFileSync(command!, args, { encoding: 'utf8' })).toBe('end');
      job.child.stdin!.end();

      const impostor = start(
        perl(
          `bind S, pack("S", AF_UNIX) . "\\0dino/0/slurm-5.0" or die; listen S, 9; print "up"; accept C, S; print <C>, "end"`,
        ),
      );
      await impostor.waitFor(/up/);
      expect(
        bash('SLURM_JOB_ID=5 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=2 dino run -- echo ran'),
      ).toMatchObject({
        stdout: 'ran\n',
        stderr: expect.not.stringMatching(/unmanaged/),
      });
      await impostor.waitFor(/^upend$/);
    },
  );
});

describe('dino slurm install', () => {
  test('writes three hooks that anyone may run, prints their lines, and may be run again', () => {
    const dir = scratch();
    expect(
      bash('umask 077; dino slurm install --dir . >/dev/null && dino slurm install --dir .', dir).stdout,
    ).toBe(`Prolog=${dir}/prolog\nEpilog=${dir}/epilog\nTaskProlog=${dir}/task-prolog\n`);
    expect(statSync(`${dir}/task-prolog`).mode & 0o777).toBe(0o755);
    expect(bash('for hook in prolog epilog task-prolog; do env -i ./$hook || exit; done', dir)).toEqual({
      status: 0,
      stdout: '',
      stderr: '',
    });
  });

  test("never replaces the site's own script", () => {
    expect(bash('dino slurm install --dir .; ls; cat epilog', scratch({ epilog: 'ours' }))).toMatchObject({
      stdout: 'epilog\nours',
      stderr: expect.stringContaining("is not dino's, and nothing was written"),
    });
  });
});
