// The kernel takes a process's memory away before it frees it, so a large process is seen running with no program.
import { describe, expect, test } from 'vitest';
import { JobTree } from '../../src/host/linux/job-tree.js';
import { readStat } from '../../src/host/linux/procfs.js';
import { workload } from '../support/project.js';
import { start } from '../support/shell.js';

/** Polls without a pause, so that nothing is reaped, from just before the change until `isOver`. */
async function watch(change: string, isOver: (pid: number) => boolean) {
  const job = start([workload('phases'), '256', change]);
  await job.waitFor(/ready/);
  const programs: string[] = [];
  const roots = [{ pid: job.pid, parentId: undefined, share: undefined }];
  const tree = new JobTree(
    { findRoots: () => roots, allocation: () => ({}), hasMarked: () => false },
    ({ program }) => programs.push(program),
  );
  const before = tree.refresh();
  const { process } = before[0]!;
  job.child.stdin!.write('\n');
  for (const deadline = Date.now() + 20_000; !isOver(job.pid) && Date.now() < deadline;) tree.refresh();
  return { tree, programs, process, before, after: tree.refresh() };
}

const isZombie = (pid: number) => readStat(pid)!.state === 'Z';

describe('a process that gives up its memory', () => {
  test('to exit is no new program, and has no thread left to manage', async () => {
    const { programs, after } = await watch('exit', isZombie);
    expect(programs).toEqual(['phases']);
    expect(after).toEqual([]);
  });

  test('to exec is one new program, on the same thread', async () => {
    const { programs, before, after } = await watch('exec', (pid) => {
      const { name, state, image } = readStat(pid)!;
      return name === 'sleep' && state === 'S' && image !== undefined;
    });
    expect(programs).toEqual(['phases', 'sleep']);
    expect(after).toHaveLength(1);
    expect(after[0]).toBe(before[0]);
  });

  test('only in its first thread keeps its other threads, which show its memory', async () => {
    const { tree, process, before, after } = await watch('leave', isZombie);
    expect(after.map(({ id }) => id)).toEqual([before[1]!.id]);
    expect(after[0]!.process).toBe(process);
    expect([process.survivorId, tree.memberOf(process)!.residentBytes()! > 0]).toEqual([before[1]!.id, true]);
  });
});
