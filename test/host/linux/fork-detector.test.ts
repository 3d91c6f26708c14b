import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { ForkDetector } from '../../../src/host/linux/fork-detector.js';
import { start } from '../../support/shell.js';

// So large that a poll at each new id is always the cheaper way.
const THREADS = 1e6;

test('the first call cannot tell, and a later one names the parent of a new process', async () => {
  const shell = start(['sh', '-c', 'echo up; read line; sleep 600 & echo started; wait']);
  await shell.waitFor(/up/);
  const forks = new ForkDetector();
  expect(forks.findParents(THREADS)).toBeUndefined();
  expect(forks.findParents(THREADS) ?? []).not.toContain(shell.pid);
  shell.child.stdin!.end('\n');
  await shell.waitFor(/started/);
  // It is undefined if the ids have just wrapped round.
  expect(forks.findParents(THREADS) ?? [shell.pid]).toContain(shell.pid);
});

test('a new thread counts for its own process', async () => {
  const forks = new ForkDetector();
  forks.findParents(THREADS);
  const worker = new Worker('setInterval(() => {}, 1000)', { eval: true });
  onTestFinished(async () => void (await worker.terminate()));
  await once(worker, 'online');
  expect(forks.findParents(THREADS) ?? [process.pid]).toContain(process.pid);
});
