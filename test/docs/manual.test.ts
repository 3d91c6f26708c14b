import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { REASONS } from '../../src/output/report/reasons.js';
import { PAGES, readPage } from '../support/manual.js';
import { root } from '../support/project.js';

const anchorsOf = (page: string) =>
  [...readPage(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title!
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test.each(PAGES)('every link in %s leads somewhere', (page) => {
  const broken = [...readPage(page).matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(root, target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the manual explains every reason that the summary can give', () => {
  const listed = [...readPage('docs/why-nothing-moved.md').matchAll(/^\| `([a-z-]+)` /gm)];
  expect(listed.map(([, reason]) => reason).toSorted()).toEqual(Object.keys(REASONS).toSorted());
});
