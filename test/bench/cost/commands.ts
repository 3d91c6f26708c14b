// Every command, at the usual size and at ten times that.
import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { churningRecording } from '../../support/made-up-recording.js';
import { cwd, env, start } from './tools.js';

/** advise exits with 2 for a job that it has no advice for. */
function measure(command: string) {
  rmSync(`${cwd}/page.html`, { force: true });
  spawnSync('/usr/bin/time', ['-qo', 'usage', '-f', '%e %M', 'dino', ...command.split(' ')], {
    cwd,
    env,
    stdio: 'ignore',
  });
  const [seconds, kibibytes] = readFileSync(`${cwd}/usage`, 'utf8').split(' ').map(Number);
  return `${seconds!.toFixed(2)} s, ${(kibibytes! / 1024).toFixed(0)} MiB`;
}

const onRecording =
  (command: string, seconds: number, processes: number, churn: number) => (times: number) => {
    writeFileSync(`${cwd}/job.jsonl`, churningRecording(times * seconds, processes, churn));
    return measure(command.replace(/^\w+/, '$& job.jsonl'));
  };

async function top(times: number) {
  const script = `for i in $(seq ${16 * times}); do timeout 8 sh -c 'while :; do :; done' & done; wait`;
  const job = start(['nice', '-n', '19', 'dino', 'run', '--', 'sh', '-c', script]);
  await setTimeout(5000);
  const figure = measure('top --once');
  await new Promise((resolve) => job.on('exit', resolve));
  return figure;
}

const CASES: [command: string, usual: string, time: (times: number) => string | Promise<string>][] = [
  ['run', '16 ranks', (times) => measure(`run -- mpirun.mpich -n ${16 * times} sleep 0.01`)],
  ['top --once', '16 busy processes', top],
  ['report', '128 processes, 10 min', onRecording('report', 600, 128, 0)],
  ['report --html', '128 processes, 10 min', onRecording('report --html page.html', 600, 128, 0)],
  ['advise', '128 processes, 10 min', onRecording('advise', 600, 128, 0)],
  ['advise', '12,000 short processes', onRecording('advise', 600, 32, 20)],
  ['simulate', '32 processes, 10 min', onRecording('simulate --policies dino', 600, 32, 2)],
  [
    'simulate',
    '`--workload hpcc-mpi`',
    (times) => (times > 1 ? '-' : measure('simulate --workload hpcc-mpi')),
  ],
  ['compare', '4 runs of `true`', (times) => measure(`compare --runs ${4 * times} -- true`)],
  ['doctor', '', (times) => (times > 1 ? '-' : measure('doctor'))],
];

export async function commands() {
  const rows = [['Command', 'Usual size', 'At that', 'At ten times that']];
  for (const [command, usual, time] of CASES)
    rows.push([`\`${command}\``, usual, await time(1), await time(10)]);
  return rows;
}
