import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { poolsIn } from '../../../src/host/linux/process-details.js';
import { demangle } from '../../../src/host/linux/demangle.js';
import { ElfFile } from '../../../src/host/linux/elf.js';
import { parseSourceLines } from '../../../src/output/profile/source-lines.js';
import { labelCommands } from '../../../src/output/report/command-labels.js';
import { scratch } from '../../support/shell.js';

test.each([
  ['relax', 'relax'],
  ['relax.constprop.0.isra.0', 'relax'],
  ['memcpy@@GLIBC_2.14', 'memcpy'],
  ['main._omp_fn.2', 'main [OpenMP region 2]'],
  ['main.omp_outlined', 'main [OpenMP region]'],
  ['_ZN4heat4Grid5relaxEPFviEd', 'heat::Grid::relax'],
  ['_ZNK4Grid4sizeEv._omp_fn.0', 'Grid::size [OpenMP region 0]'],
  ['_Z5sweepIdLi3EEvPT_', 'sweep<double, 3>'],
  ['_ZN12_GLOBAL__N_14fillEv', 'fill'],
  ['_ZN4GridclEii', 'Grid::operator()'],
  ['_ZN4heat5cellsE', 'heat::cells'],
  ['_ZNSt6vectorISt4pairImSt6vectorIdSaIdEEESaIS4_EE5clearEv', 'std::vector<…>::clear'],
  ['_Znot_a_name', '_Znot_a_name'],
  ['__plate_MOD_warm_up', 'plate::warm_up'],
  ['plate_mp_warm_up_', 'plate::warm_up'],
  ['_QMplatePwarm_up', 'plate::warm_up'],
  ['dgemm_', 'dgemm'],
  ['MAIN__._omp_fn.0', 'the main program [OpenMP region 0]'],
])('%s is %s', (symbol, name) => expect(demangle(symbol)).toBe(name));

test('any symbol gives a short name', () =>
  fc.assert(
    fc.property(fc.constantFrom('', '_Z', '_ZN', '__'), fc.string({ maxLength: 300 }), (lead, rest) => {
      expect(demangle(lead + rest).length).toBeLessThan(130);
    }),
  ));

test("the line is the user's own, not that of a header that was inlined there", () =>
  expect(
    parseSourceLines(
      [
        ...[
          '0x10',
          '_ZSt4fillv',
          '/usr/include/c++/12/bits/stl_algobase.h:922',
          'fill',
          '/a b/grid.cc:7 (discriminator 3)',
        ],
        ...['main', '/a b/grid.cc:30', '0x20', '??', '??:0', '0x30', 'main', '/grid.c:4', ''],
      ].join('\n'),
    ),
  ).toEqual([
    { source: 'grid.cc:7', inlined: 'fill' },
    undefined,
    { source: 'grid.c:4', inlined: undefined },
  ]));

test('a file that is damaged or cut off gives fewer names, and no error', () => {
  const [whole, path] = [readFileSync('/bin/true'), `${scratch()}/program`];
  const place = fc.oneof(fc.nat(1000), fc.integer({ min: whole.length - 2000, max: whole.length - 1 }));
  const changes = fc.array(fc.tuple(place, fc.nat(255)), { maxLength: 40 });
  fc.assert(
    fc.property(changes, fc.nat(2 * whole.length), fc.nat(whole.length), (edits, length, address) => {
      const bytes = Buffer.from(whole);
      for (const [at, value] of edits) bytes[at] = value;
      writeFileSync(path, bytes.subarray(0, length));
      const file = new ElfFile(path);
      expect(file.symbolAt(address)?.end ?? Infinity).toBeGreaterThan(address);
      expect(file.functionStartAt(address)).toBeLessThanOrEqual(address);
    }),
  );
});

test('a pool is known by its library', () =>
  expect(poolsIn('/x/numpy.libs/libscipy_openblas64_-6bb3.so\n/lib/libgomp.so.1\n/lib/libompi.so')).toEqual([
    'OPENBLAS_NUM_THREADS',
    'OMP_NUM_THREADS',
  ]));

test('a command that must be cut keeps what tells it from the others', () => {
  const command = (shard: string) => [
    '/usr/bin/python3',
    '-u',
    '/home/me/train.py',
    '--epochs',
    '900',
    '--shard',
    shard,
  ];
  expect(labelCommands([command('1'), command('2')], 20)).toEqual(['python3 … 1', 'python3 … 2']);
  expect(labelCommands([command('1')], 45)).toEqual(['python3 -u train.py --epochs 900 --shard 1']);
});

test("code is found in the executable segment where it shares the file's first page, as lld lays it out", () => {
  const bytes = Buffer.alloc(4096);
  bytes.write('\x7fELF\x02\x01', 'latin1');
  bytes.writeUInt32LE(64, 32);
  bytes.writeUInt16LE(56, 54);
  bytes.writeUInt16LE(2, 56);
  const segments = [
    { flags: 4, offset: 0, address: 0 },
    { flags: 5, offset: 0x600, address: 0x1600 },
  ];
  for (const [index, { flags, offset, address }] of segments.entries())
    for (const [field, value] of [1, flags, offset, 0, address, 0, address, 0, 0x600, 0, 0x600].entries())
      bytes.writeUInt32LE(value, 64 + 56 * index + 4 * field);
  const path = `${scratch()}/program`;
  writeFileSync(path, bytes);
  expect(new ElfFile(path).addressOfCode(0, 4096)).toBe(0x1000);
});
