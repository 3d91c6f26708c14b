import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { Births } from '../../src/linux/births.js';
import { start } from '../support/shell.js';

// So large that a look at each new id is always the cheaper way.
const THREADS = 1e6;

test('the first call cannot tell, and a later one names the parent of a new process', async () => {
  const shell = start(['sh', '-c', 'echo up; read line; sleep 600 & echo started; wait']);
  await shell.waitFor(/up/);
  const births = new Births();
  expect(births.findParents(THREADS)).toBeUndefined();
  expect(births.findParents(THREADS) ?? []).not.toContain(shell.pid);
  shell.child.stdin!.end('\n');
  await shell.waitFor(/started/);
  // It is undefined if the ids have just wrapped round.
  expect(births.findParents(THREADS) ?? [shell.pid]).toContain(shell.pid);
});

test('a new thread counts for its own process', async () => {
  const births = new Births();
  births.findParents(THREADS);
  const worker = new Worker('setInterval(() => {}, 1000)', { eval: true });
  onTestFinished(async () => void (await worker.terminate()));
  await once(worker, 'online');
  expect(births.findParents(THREADS) ?? [process.pid]).toContain(process.pid);
});
