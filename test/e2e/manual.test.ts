// Runs the manual's commands as they are printed, page by page.
import { chmodSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { blocksOf, PAGES } from '../support/manual.js';
import { bash, environment, scratch } from '../support/shell.js';
import { lacks } from '../support/tools.js';

// These would change the checkout or the machine. The suites on installing, the bundle and the lab run them.
const TESTED_ELSEWHERE = /^(npm|tar|export PATH|sudo) /;

const PROGRAMS = {
  app: '#!/bin/sh\necho >>~/ran',
  'stand-ins/srun': '#!/bin/sh\nexec "$@"',
  'stand-ins/apptainer': '#!/bin/sh\nshift 2\nexec "$@"',
};

const commandsOf = (page: string) =>
  blocksOf(page, 'sh')
    .flatMap((block) => block.trim().split('\n'))
    .filter((line) => !TESTED_ELSEWHERE.test(line));

describe.skipIf(lacks("the manual's commands", 'mpirun.openmpi', 'numactl', 'python3'))('the manual', () => {
  test.each(PAGES.filter((page) => commandsOf(page).length > 0))('the commands of %s work', (page) => {
    const dir = scratch({
      ...PROGRAMS,
      'stand-ins/mpirun': '#!/bin/sh\nexec mpirun.openmpi --oversubscribe --allow-run-as-root "$@"',
      'app.py': 'open("ran", "w")',
    });
    for (const name of [...Object.keys(PROGRAMS), 'stand-ins/mpirun']) chmodSync(`${dir}/${name}`, 0o755);
    const PATH = `${dir}/stand-ins:${environment(dir).PATH}`;
    for (const command of commandsOf(page)) {
      const check = /app\b/.test(command) ? '\n[ $? = 0 ] && rm ran' : '';
      const { status, stderr } = bash(command + check, dir, { PATH });
      expect({ command, status }, stderr).toEqual({ command, status: 0 });
      expect(stderr).not.toContain('unmanaged');
    }
  });
});

test.each(PAGES.flatMap((page) => blocksOf(page, 'yaml').filter((text) => !text.startsWith('slurm:'))))(
  'the example of a config is valid',
  (text) => {
    expect(bash('dino config', scratch({ '.dinorc.yaml': text })).stdout).toContain('.dinorc.yaml');
  },
);
