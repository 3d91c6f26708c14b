import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findPrograms, type Mpirun } from '../../src/launch/mpirun-words.js';

function programsIn(line: string, kind: Mpirun['kind']) {
  const words = line.split(' ');
  const found = findPrograms(words, { at: 0, kind });
  return typeof found === 'string'
    ? { unknown: found }
    : found.map(({ at, end }) => words.slice(at, end).join(' '));
}

test.each([
  ['mpirun -n 4 ./app -n 3 x', 'open-mpi-4', ['./app -n 3 x']],
  ['mpirun --mca btl self --oversubscribe -x A=1 app', 'open-mpi-4', ['app']],
  ['mpirun --np=2 a 1 : -n 1 b 2', 'open-mpi-5', ['a 1', 'b 2']],
  ['mpirun -env A 1 -genv B=2 -ppn 2 app', 'hydra', ['app']],
  ['mpirun -n 2', 'hydra', []],
  ['mpirun --app file', 'open-mpi-4', { unknown: '--app' }],
  ['mpirun --preload-binary app', 'open-mpi-4', { unknown: '--preload-binary' }],
  ['mpirun -configfile file', 'hydra', { unknown: '-configfile' }],
] as const)('%s', (line, kind, programs) => expect(programsIn(line, kind)).toEqual(programs));

test("no flag's value and no argument is taken for a program", () => {
  const word = fc.stringMatching(/^-?[a-z0-9]{1,4}$/);
  const flag = fc.oneof(
    fc.constant('--oversubscribe'),
    word.map((value) => `-x ${value}`),
    fc.tuple(word, word).map((values) => `--mca ${values.join(' ')}`),
  );
  const part = fc.tuple(fc.array(flag, { maxLength: 4 }), fc.array(word, { maxLength: 3 }));
  fc.assert(
    fc.property(fc.array(part, { minLength: 1, maxLength: 3 }), (parts) => {
      const programs = parts.map(([, args], index) => [`app${index}`, ...args].join(' '));
      const line = parts.map(([flags], index) => [...flags, programs[index]].join(' ')).join(' : ');
      expect(programsIn(`mpirun ${line}`, 'open-mpi-4')).toEqual(programs);
    }),
  );
});
