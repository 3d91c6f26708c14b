import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { bash, scratch, start, supervisorOf, until } from '../support/shell.js';
import { openTerminal } from '../support/terminal.js';
import { lacksWorkloads } from '../support/workloads.js';

const reportIn = (cwd: string) =>
  JSON.parse(bash('dino report --json run.jsonl', cwd).stdout || '{"hosts":[]}').hosts[0];

describe.skipIf(lacksWorkloads('recording and watching', 'tmux'))('recording and watching', () => {
  test('a recording can be read while the job runs, and after dino is killed', async () => {
    const cwd = scratch();
    const job = start(
      [
        'dino',
        'run',
        '--quiet',
        '--no-counters',
        '--interval=0.1',
        '--record=run.jsonl',
        '--',
        'stream',
        '1',
      ],
      { cwd },
    );
    await until(() => reportIn(cwd)?.processes[0]?.classes.at(-1).class).toBe('turtle');
    await until(() => reportIn(cwd).cost).not.toBeNull();
    process.kill(supervisorOf(job.pid)!, 'SIGKILL');
    expect(bash('dino report run.jsonl', cwd).stdout).toMatch(
      /: stream 1\n[^]*^stream 1 +\d+ .* [.?]*t+$[^]*Own cost +[\d.]+ s of CPU[^]*Cut short/m,
    );
  });

  test("a secret among the job's arguments reaches no file that others can read, and no other command line", () => {
    const { stdout } = bash(
      `umask 022; dino run -q --record run.jsonl -- true hunter2; touch run.html; dino report run.jsonl --html run.html >/dev/null
      stat -c %a run.jsonl run.html
      PATH=$PWD:$PATH; chmod +x mpiexec.hydra; dino run -q -- mpiexec.hydra -hosts b -genv TOKEN hunter2 true`,
      scratch({ 'mpiexec.hydra': '#!/bin/sh\necho "${__dino_remote_join##* }"' }),
    );
    const [recording, page, token] = stdout.split('\n');
    expect([recording, page]).toEqual(['600', '600']);
    expect(JSON.parse(Buffer.from(token!, 'base64url').toString()).label).toBe('mpirun');
  });

  test('even the shortest job leaves a whole recording, which is never replaced', () => {
    const cwd = scratch();
    bash('dino run --record run.jsonl -- true', cwd);
    const first = readFileSync(`${cwd}/run.jsonl`, 'utf8');
    expect(reportIn(cwd)).toMatchObject({
      job: 'true',
      incomplete: null,
      processes: [],
    });
    expect(bash('dino run --record run.jsonl -- echo ran', cwd)).toEqual({
      status: 125,
      stdout: '',
      stderr: expect.stringContaining('exists already'),
    });
    expect(bash('dino report --html run.jsonl run.jsonl', cwd).stderr).toContain(
      "is not one of dino's pages",
    );
    expect(readFileSync(`${cwd}/run.jsonl`, 'utf8')).toBe(first);
  });

  test('a batch job that is run again keeps its first recording, and one that cannot record still runs', () => {
    const { stdout, stderr } = bash(`export SLURM_JOB_ID=42; mkdir runs
      for path in run.jsonl run.jsonl run-%j.jsonl runs new/ /nowhere/run.jsonl; do dino run -q --record $path -- echo -n .; done
      echo; ls *.jsonl runs/* new/* | sed "s/$(hostname -s)/HOST/" | LC_ALL=C sort | xargs`);
    expect(stdout).toBe(
      '......\nnew/dino-42.HOST.jsonl run-42.jsonl run.2.jsonl run.jsonl runs/dino-42.HOST.jsonl\n',
    );
    expect(stderr).toMatch(
      /^dino: recording to .*run.2.jsonl\n[^]*without a recording: .nowhere.run.jsonl .*ENOENT.*\n$/,
    );
  });

  test('when the file cannot grow, dino says so once and the job runs on', async () => {
    const cwd = scratch();
    const job = start(
      [
        'bash',
        '-c',
        'ulimit -f 3; exec dino run --interval 0.05 --record run.jsonl -- sh -c "read line; exit 7"',
      ],
      { cwd },
    );
    await job.waitFor(/stopped recording/, 'stderr');
    job.child.stdin!.end();
    expect(await job.exited).toBe(7);
    expect(job.output.stderr.match(/stopped recording/g)).toHaveLength(1);
    expect(reportIn(cwd).incomplete).toMatch(/stopped before/);
  });

  test('top follows a job in a terminal of 80 columns, and gives the screen back', async () => {
    const terminal = await openTerminal();
    terminal.type('dino top; echo "top ended $?"');
    await terminal.waitFor(/q quits/);
    const job = start([
      'dino',
      'run',
      '--no-counters',
      '--interval=0.1',
      '--',
      'sh',
      '-c',
      'exec stream 1',
      '\x1b[2J',
    ]);
    await terminal.waitFor(/^sh -c exec stream 1 \\x1b\[2J\n[^]*^DOMAIN +NODE[^]*^stream 1 +\d+ .* turtle/m);
    process.kill(job.pid, 'SIGTERM');
    await until(terminal.screen).not.toContain('stream');
    terminal.press('q');
    await terminal.waitFor(/ready>dino top.*\ntop ended 0/);
  });
});
