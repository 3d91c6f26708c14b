import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { PAGE, withOptionsTable } from './options-table.js';

test('the reference lists the options of the schema (npm run docs)', async () => {
  const page = readFileSync(PAGE, 'utf8');
  expect(page).toContain('| `respect-bindings`');
  expect(page).toBe(await withOptionsTable(page));
});
