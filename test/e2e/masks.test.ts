// Whatever becomes of the supervisor, every thread gets its own mask back, and the user is told.
import { describe, expect, test } from 'vitest';
import { getAffinity } from '../../src/host/linux/affinity.js';
import { bash, childrenOf, scratch, start, stateOf, supervisorOf, until } from '../support/shell.js';
import { onTwoNodes } from '../support/two-nodes.js';
import { lacksWorkloads } from '../support/workloads.js';

const DEAL = `export default { apiVersion: 1, name: 'deal', create: () => ({ decide: ({ threads }) => ({
  placements: threads.map(({ id }, at) => ({ thread: id, domain: at % 2 })), ignoreMemory: true }) }) };`;
const FLAGS =
  '--interval=0.1 --pin=core --policy=./deal.mjs --miss-events=cpu-clock --instruction-event=task-clock';
const JOB = ['sh', '-c', 'stream 1 & stream 1 & wait; exit 7'];
const OWN = getAffinity(0);

/** `variables` make it a rank, whose supervisor has no parent. */
async function pinnedJob(variables: string[] = []) {
  const cwd = scratch({ 'deal.mjs': DEAL });
  const run = start(
    [...onTwoNodes(cwd), 'env', ...variables, 'dino', 'run', ...FLAGS.split(' '), '--', ...JOB],
    { cwd },
  );
  const streams = (await run.waitFor(/^(\d+)\n(\d+)\n/)).slice(1).map(Number);
  await until(() => streams.map(getAffinity)).not.toContain(OWN);
  const supervisor = variables.length > 0 ? findSupervisorIn(cwd) : supervisorOf(run.pid)!;
  return {
    ...run,
    streams,
    supervisor,
    /** A child of a pinned thread that the supervisor has not seen. */
    async startHeir() {
      process.kill(supervisor, 'SIGSTOP');
      await until(() => stateOf(supervisor)).toBe('T');
      process.kill(streams[0]!, 'SIGUSR1');
      const heir = Number((await run.waitFor(/^\d+\n\d+\n(\d+)\n/))[1]);
      expect(getAffinity(heir)).not.toBe(OWN);
      return heir;
    },
    async finish(...others: number[]) {
      for (const pid of [...others, ...streams]) process.kill(pid, 'SIGUSR2');
      expect(await run.exited).toBe(7);
      await run.closed;
    },
  };
}

const findSupervisorIn = (cwd: string) =>
  Number(
    bash(`for pid in $(pgrep -x 'dino supervisor'); do [ /proc/$pid/cwd -ef ${cwd} ] && echo $pid; done`)
      .stdout,
  );

describe.skipIf(lacksWorkloads('masks', 'unshare'))('masks', () => {
  test.each([
    ['a launcher', []],
    ['ranks', ['PMI_RANK=0']],
  ])('when the supervisor of %s is killed, heirs of its pins are freed too', async (_, variables) => {
    const job = await pinnedJob(variables);
    const heir = await job.startHeir();
    const helpers = childrenOf(job.supervisor);
    process.kill(job.supervisor, 'SIGKILL');
    await until(() => [heir, ...job.streams].map(getAffinity)).toEqual([OWN, OWN, OWN]);
    await job.finish(heir);
    expect(job.output.stderr).toMatch(/^dino: the supervisor ended early.*\n$/);
    await until(() => helpers.map(stateOf)).toEqual(helpers.map(() => 'gone'));
  });

  test('a thread that the user has bound meanwhile keeps that mask', async () => {
    const job = await pinnedJob();
    const [heir, other] = [await job.startHeir(), getAffinity(job.streams[1]!)];
    bash(`taskset -p ${other.toString(16)} ${heir}`);
    process.kill(job.supervisor, 'SIGKILL');
    await until(() => job.streams.map(getAffinity)).toEqual([OWN, OWN]);
    expect(getAffinity(heir)).toBe(other);
    await job.finish(heir);
  });

  test('a supervisor that stays stopped is ended, and the masks go back', async () => {
    const job = await pinnedJob();
    const heir = await job.startHeir();
    await until(() => [heir, ...job.streams].map(getAffinity)).toEqual([OWN, OWN, OWN]);
    await job.finish(heir);
    expect(job.output.stderr).toMatch(/^dino: the supervisor was stopped.*\n$/);
  });

  test("the ranks' supervisor leaves no process and no extra word when it ends by itself", async () => {
    const job = await pinnedJob(['PMI_RANK=0']);
    const all = [job.supervisor, ...childrenOf(job.supervisor)];
    await job.finish();
    await until(() => all.map(stateOf)).toEqual(all.map(() => 'gone'));
    expect(job.output.stderr).not.toContain('ended early');
  });
});
