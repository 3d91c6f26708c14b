import { readdirSync, readFileSync } from 'node:fs';
import { root } from './project.js';

export const PAGES = [
  'README.md',
  ...readdirSync(`${root}/docs`)
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

export const readPage = (page: string) => readFileSync(`${root}/${page}`, 'utf8');

/** The page's fenced blocks in one language. */
export const blocksOf = (page: string, language: string) =>
  [...readPage(page).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'))].map(
    ([, text]) => text!,
  );
