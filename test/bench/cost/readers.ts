// How `dino report` and `dino simulate` grow with a recording.
import { readFileSync, writeFileSync } from 'node:fs';
import { churningRecording } from '../../support/made-up-recording.js';
import { cwd, run } from './tools.js';

function measure(...command: string[]) {
  run(['/usr/bin/time', '-o', 'usage', '-f', '%U %M', 'dino', ...command]);
  const [seconds, kibibytes] = readFileSync(`${cwd}/usage`, 'utf8').split(' ').map(Number);
  return [seconds!.toFixed(1), (kibibytes! / 1024).toFixed(0)];
}

export function readers() {
  const rows = [['minutes', 'processes in all', 'report, s', 'MiB', 'simulate, s', 'MiB']];
  for (const seconds of [600, 6000]) {
    writeFileSync(`${cwd}/made-up.jsonl`, churningRecording(seconds, 32, 2));
    rows.push([
      String(seconds / 60),
      String(32 + 2 * seconds),
      ...measure('report', 'made-up.jsonl'),
      ...measure('simulate', 'made-up.jsonl', '--policies', 'dino'),
    ]);
  }
  return rows;
}
