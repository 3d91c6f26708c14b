import { expect, test } from 'vitest';
import { withTable } from './figures.js';

const EMPTY = 'Before\n\n<!-- cost -->\n\nAfter\n\n| Other |\n| - |\n';

test('a table and its caption replace the last ones, and nothing else', () => {
  const once = withTable(EMPTY, 'cost', [['A'], ['old']], 'Commit 1; measured');
  expect(withTable(once, 'cost', [['A'], ['$&']], 'Commit 2; measured')).toBe(
    'Before\n\n<!-- cost -->\n\n| A |\n| - |\n| $& |\n\n_Commit 2; measured._\n\nAfter\n\n| Other |\n| - |\n',
  );
});

test('a table that has no place is an error, not lost in silence', () => {
  expect(() => withTable(EMPTY, 'speed', [['A']], '')).toThrow('<!-- speed -->');
});
