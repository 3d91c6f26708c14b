import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeMask, encodeMask } from '../../../src/host/linux/affinity.js';
import { formatList, fromMask, parseBitmap, parseList, toMask } from '../../../src/host/topology/cpu-set.js';

const anyCpus = fc.uniqueArray(fc.oneof(fc.nat(20), fc.nat(8191))).map((cpus) => cpus.sort((a, b) => a - b));

test('lists, bitmaps, masks and the words of the system call all hold 8192 CPUs', () => {
  fc.assert(
    fc.property(anyCpus, (cpus) => {
      const mask = toMask(cpus);
      expect(parseList(formatList(cpus))).toEqual(cpus);
      expect(parseBitmap(mask.toString(16).replace(/\B(?=(.{8})+$)/g, ','))).toEqual(cpus);
      expect(fromMask(decodeMask(encodeMask(mask)))).toEqual(cpus);
    }),
  );
});

test('CPU 1025 is bit 1 of word 16', () => {
  expect([...encodeMask(toMask([1025]))].slice(15)).toEqual([0n, 2n]);
});

test.each(['a', '1-', '0-99999999999', '1,,2', '(null)'])('"%s" is not a list', (text) => {
  expect(parseList(text)).toBeUndefined();
});
