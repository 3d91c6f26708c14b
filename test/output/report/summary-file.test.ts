import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SummaryFile } from '../../../src/output/report/summary-file.js';
import { bash, scratch } from '../../support/shell.js';

test.each([
  ['a link', 'ln -s theirs summary'],
  ['a second name of another file', 'ln theirs summary'],
  ['a FIFO', 'mkfifo summary'],
  ...(process.geteuid!() === 0
    ? [["another user's file", 'mv theirs summary; chown 65534 summary; ln -s summary theirs']]
    : []),
])('where its name is taken by %s, the summary goes to the home directory', (_, trap) => {
  const [dir, home] = [scratch({ theirs: 'untouched' }), scratch()];
  vi.stubEnv('HOME', home);
  onTestFinished(() => void vi.unstubAllEnvs());
  bash(trap, dir);
  const file = new SummaryFile(`${dir}/summary`);
  file.write(['a first, longer one']);
  file.write(['the last']);
  expect(readFileSync(`${dir}/theirs`, 'utf8')).toBe('untouched');
  expect(readFileSync(`${home}/summary`, 'utf8')).toBe('dino: the last\n');
});
