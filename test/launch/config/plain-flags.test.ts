import { Parser } from '@oclif/core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { settingFlags } from '../../../src/cli/flags.js';
import { parsePlainFlags } from '../../../src/launch/config/plain-flags.js';

test('whatever the quick parser accepts, oclif reads the same', async () => {
  const words = [
    '--policy',
    '--policy=x',
    '--policy=',
    '--quiet',
    '--no-quiet',
    '--quiet=false',
    '--no-pin',
    '--pin',
    '--leave-alone',
    '--leave-alone=a=b',
    '--profile',
    '--help',
    '-h',
    'x',
    '',
    '-1',
  ];
  let accepted = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(fc.constantFrom(...words), { maxLength: 4 }), async (args) => {
      const quick = parsePlainFlags(args);
      if (!quick) return;
      accepted += Number(args.length > 0);
      const { flags } = await Parser.parse(args, { flags: settingFlags });
      expect(
        Object.fromEntries(
          Object.entries(flags).map(([name, value]) => [name, Array.isArray(value) ? value.join() : value]),
        ),
      ).toEqual(quick);
    }),
    { numRuns: 2000 },
  );
  expect(accepted).toBeGreaterThan(100);
});
