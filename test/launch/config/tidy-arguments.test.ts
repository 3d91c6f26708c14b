import { homedir } from 'node:os';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tidyArguments } from '../../../src/launch/config/tidy-arguments.js';
import { UserError } from '../../../src/util/errors.js';
import { nearest } from '../../../src/util/suggest.js';

test.each([
  ['--counters=false --quiet=YES', '--no-counters --quiet'],
  ['--kernel-balancing off --no-counters=false', '--no-kernel-balancing --counters'],
  ['-qv -h', '--quiet --verbose -h'],
  ['\u2014quiet \u2013policy\u00a0none', '--quiet --policy none'],
  ['--html=~/a ~/b a~ --policy-options=x=~', `--html=${homedir()}/a ${homedir()}/b a~ --policy-options=x=~`],
  ['--record=my\u00a0run --quiet ./app', '--record=my\u00a0run --quiet ./app'],
])('%j is read as %j', (typed, meant) => expect(tidyArguments(typed.split(' '))).toEqual(meant.split(' ')));

test('any words give words that are tidy, or a message for their writer', () => {
  const parts = fc.constantFrom(...'-- - q quiet no- = on x \u00a0 \u2014 ~/ policy'.split(' '));
  const word = fc.array(parts, { maxLength: 4 }).map((all) => all.join(''));
  fc.assert(
    fc.property(fc.array(word, { maxLength: 4 }), (words) => {
      let tidy;
      try {
        tidy = tidyArguments(words);
      } catch (error) {
        return void expect(error).toBeInstanceOf(UserError);
      }
      expect(tidy.filter((word) => /^--(no-)?quiet=|^-q$/.test(word))).toEqual([]);
    }),
  );
});

test.each([
  ['coer', 'core'],
  ['Domain', 'domain'],
  ['dom', 'domain'],
  ['socket', undefined],
  ['', undefined],
])('%j is a slip for %s', (typed, meant) => expect(nearest(typed, ['domain', 'core'])).toBe(meant));
