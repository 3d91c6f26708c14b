import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { bash, scratch, start, until } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

describe.skipIf(lacksWorkloads('large jobs'))('large jobs', () => {
  test('a process that starts late among hundreds of threads is found, and its exec is noticed', async () => {
    const cwd = scratch();
    const script = `for i in $(seq 200); do sleep 600 & done; echo up; read line; sh -c 'until [ -e next ]; do :; done; exec stream 1'`;
    const job = start(['dino', 'run', '--interval=0.1', '--record=run.jsonl', '--', 'sh', '-c', script], {
      cwd,
    });
    const recorded = () => readFileSync(`${cwd}/run.jsonl`, 'utf8');
    await job.waitFor(/up/);
    await until(recorded).toMatch(/"processes":201.*\n(.*\n){5}/);
    job.child.stdin!.end('\n');
    await until(recorded).toMatch(/"processes":202/);
    bash('touch next', cwd);
    await until(recorded).toMatch(/"name":"stream"/);
  });

  test('with few descriptors it manages the busiest, and says so', async () => {
    const cwd = scratch();
    const job = start(
      [
        'bash',
        '-c',
        'ulimit -n 96; exec dino run --no-counters --interval=0.3 --record=run.jsonl -- crowd 14 1',
      ],
      { cwd },
    );
    await until(() => bash('cat run.jsonl', cwd).stdout).toContain(
      'only the 12 busiest threads were managed; raise the hard limit',
    );
    process.kill(job.pid, 'SIGTERM');
    expect(await job.exited).toBe('SIGTERM');
  });
});
