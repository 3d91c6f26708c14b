import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readOptions } from '../../../src/host/shares/launcher-options.js';
import { DIALECTS, type DialectName } from '../../../src/host/shares/launchers.js';

function read(line: string, dialect: DialectName) {
  const { options, ...rest } = readOptions(line.split(' '), DIALECTS[dialect].syntax);
  return { options: options.map(({ flag, values }) => [flag, ...values].join(' ')), ...rest };
}

test.each([
  ['-n 4 ./app -n 3 --bind-to core', 'openmpi', ['-n 4'], 1],
  [
    '--mca btl self --oversubscribe -x A=1 app',
    'openmpi',
    ['--mca btl self', '--oversubscribe', '-x A=1'],
    1,
  ],
  ['--np=2 a 1 : -n 1 b 2', 'openmpi5', ['--np 2', '-n 1'], 2],
  ['-env A 1 -genv B=2 -ppn 2 app', 'mpich', ['-env A 1', '-genv B=2', '-ppn 2'], 1],
  ['-n 2', 'mpich', ['-n 2'], 0],
  [
    '-ln4 --task-prolog p --exclusive=user ./app --task-p x',
    'srun',
    ['-n 4', '--task-prolog p', '--exclusive user'],
    1,
  ],
  ['-v -N 2 -- ./app --hint x', 'srun', ['-N 2'], 1],
] as const)('%s', (line, dialect, options, programs) =>
  expect(read(line, dialect)).toEqual({ options, programs }),
);

test.each([
  ['-n 2 --app file -n 3', 'openmpi', '--app'],
  ['-n 2 -configfile file', 'mpich', '-configfile'],
  ['-n 2 --of-a-plugin ./app --task-prolog x', 'srun', '--of-a-plugin'],
] as const)('in %s the reading stops at an option that may take a value', (line, dialect, unknown) =>
  expect(read(line, dialect)).toEqual({ options: ['-n 2'], programs: 0, unknown }),
);

test("no option's value is taken for a program, and no program's argument for an option", () => {
  const word = fc.stringMatching(/^-{0,2}[a-z0-9]{1,4}$/);
  const flag = fc.oneof(
    fc.constant('--oversubscribe'),
    word.map((value) => `-x ${value}`),
    fc.tuple(word, word).map((values) => `--mca ${values.join(' ')}`),
  );
  const part = fc.tuple(fc.array(flag, { maxLength: 4 }), fc.array(fc.oneof(word, flag), { maxLength: 3 }));
  fc.assert(
    fc.property(fc.array(part, { minLength: 1, maxLength: 3 }), (parts) => {
      const line = parts.map(([flags, args]) => [...flags, 'app', ...args].join(' ')).join(' : ');
      expect(read(line, 'openmpi')).toEqual({
        options: parts.flatMap(([flags]) => flags),
        programs: parts.length,
      });
    }),
  );
});
