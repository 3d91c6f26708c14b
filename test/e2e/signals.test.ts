import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { describe, expect, test } from 'vitest';
import { range } from '../support/machines.js';
import { childrenOf, start, stateOf, supervisorOf, until } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const { SIGINT, SIGTERM, SIGUSR1, SIGHUP, SIGTSTP, SIGCONT, SIGSTOP } = constants.signals;
const FENCE = 64;
// All but KILL, STOP, CHLD, the faults of a program's own making, and libc's two.
const RELAYED = range(63, 1).filter((signal) => ![9, 19, 17, 4, 7, 8, 11, 32, 33].includes(signal));

async function startCounter(prefix: string[] = [], args: string[] = []) {
  const job = start([...prefix, 'dino', 'run', '--quiet', '--', 'signals', ...args]);
  const pid = Number((await job.waitFor(/ready (\d+)/))[1]);
  const received = () => job.output.stdout.match(/(?<=got )\d+/g)?.map(Number) ?? [];
  await until(() => supervisorOf(job.pid)).toBeDefined();
  return {
    ...job,
    jobPid: pid,
    received,
    /** A duplicate that dino was going to forward would come before the fence. */
    async finish(expected = 1) {
      await until(() => received().length).toBeGreaterThanOrEqual(expected);
      process.kill(job.pid, FENCE);
      await job.closed;
      expect([await job.exited, job.output.stderr]).toEqual([0, '']);
      return received();
    },
  };
}

describe.skipIf(lacksWorkloads('signals'))('signals', () => {
  test.each([
    ['to dino', 1],
    ['to its process group', -1],
  ])('each one sent %s arrives exactly once', async (_, sign) => {
    const job = await startCounter();
    for (const signal of RELAYED) {
      process.kill(sign * job.pid, signal);
      await until(job.received).toContain(signal);
    }
    expect(await job.finish()).toEqual(RELAYED);
  });

  test('one sent to every process in turn, as SLURM does, arrives once and does not end supervision', async () => {
    const job = await startCounter();
    for (const pid of [job.pid, ...childrenOf(job.pid)]) process.kill(pid, SIGUSR1);
    await until(job.received).toContain(SIGUSR1);
    expect(supervisorOf(job.pid)).toBeDefined();
    expect(await job.finish()).toEqual([SIGUSR1]);
  });

  test('the same signal to the group and then to dino arrives twice', async () => {
    const job = await startCounter();
    for (let round = 1; round <= 3; round++) {
      process.kill(-job.pid, SIGINT);
      await until(() => job.received().filter((signal) => signal === SIGINT)).toHaveLength(2 * round - 1);
      // Once this has been forwarded, dino has dealt with the first.
      process.kill(job.pid, 40);
      await until(() => job.received().filter((signal) => signal === 40)).toHaveLength(round);
      process.kill(job.pid, SIGINT);
      await until(() => job.received().filter((signal) => signal === SIGINT)).toHaveLength(2 * round);
    }
    expect(await job.finish()).toHaveLength(9);
  });

  test.each([1, -1])('a burst of real-time signals keeps its count (to pid times %d)', async (sign) => {
    const job = await startCounter();
    for (let sent = 0; sent < 200; sent++) process.kill(sign * job.pid, 40);
    expect(await job.finish(200)).toHaveLength(200);
  });

  test('a job that makes its own group, as timeout does, still gets those sent to the group', async () => {
    const job = await startCounter([], ['own-group']);
    process.kill(-job.pid, SIGTERM);
    expect(await job.finish()).toEqual([SIGTERM]);
  });

  test('a hangup under nohup harms nothing, and still reaches a job that asks for it', async () => {
    const job = await startCounter(['nohup']);
    process.kill(job.pid, SIGHUP);
    expect(await job.finish()).toEqual([SIGHUP]);
  });

  test("USR1 never opens Node's inspector, however early it comes", async () => {
    for (const delay of range(25).map((step) => 4 * step)) {
      const job = start([
        'env',
        '--ignore-signal=USR1',
        'bash',
        '-c',
        `(sleep ${delay / 1000}; kill -USR1 $$; echo sent) & exec dino run --quiet -- cat`,
      ]);
      await job.waitFor(/sent/);
      job.child.stdin!.end();
      await job.closed;
      expect(job.output.stderr).not.toMatch(/Debugger listening/);
    }
  });

  test.each([
    ['the group', (dino: number) => -dino],
    ['dino', (dino: number) => dino],
    ['the job alone', (_: number, job: number) => job],
  ])('dino stops when the job does, and goes on when %s is continued', async (_, target) => {
    const run = start([
      'ending',
      'bash',
      '-c',
      'set -m; ending dino run --quiet -- sh -c "echo \\$PPID \\$\\$; read x; exit 6"; :',
    ]);
    const [dino, job] = (await run.waitFor(/(\d+) (\d+)\n/)).slice(1).map(Number) as [number, number];
    const group = Number(readFileSync(`/proc/${dino}/stat`, 'utf8').split(') ')[1]!.split(' ')[2]);
    process.kill(job, SIGSTOP);
    await run.waitFor(new RegExp(`stopped ${SIGSTOP}`));
    const pid = target(dino, job);
    process.kill(pid < 0 ? -group : pid, SIGCONT);
    run.child.stdin!.end('\n');
    await run.waitFor(/exit 6/);
  });

  test('a stop and a continue in quick succession leave the job running', async () => {
    const run = start([
      'bash',
      '-c',
      'set -m; dino run --quiet -- sh -c "echo \\$PPID \\$\\$; exec signals" & while :; do sleep 1; done',
    ]);
    const dino = Number((await run.waitFor(/(\d+) \d+\nready/))[1]);
    await until(() => supervisorOf(dino)).toBeDefined();
    for (const signal of [SIGTSTP, SIGCONT]) process.kill(-dino, signal);
    await run.waitFor(new RegExp(`got ${SIGCONT}`));
    process.kill(dino, FENCE);
    await until(() => stateOf(dino)).toBe('gone');
    expect(run.output.stdout.match(/(?<=got )\d+/g)!.at(-1)).toBe(String(SIGCONT));
  });
});
