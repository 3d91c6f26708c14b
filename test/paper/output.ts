import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';
import { format } from 'prettier';
import { root } from '../support/project.js';

const PAGE = `${root}/docs/results.md`;

/** Replaces the table that follows `<!-- NAME -->` in the page. */
export async function writeTable(name: string, [head, ...rows]: string[][]) {
  const table = [head!, head!.map(() => '-'), ...rows].map((row) => `| ${row.join(' | ')} |\n`).join('');
  console.log(`${name}\n${table}`);
  const page = readFileSync(PAGE, 'utf8').replace(
    new RegExp(`(<!-- ${name} -->\\n\\n)(\\|.*\\n)*`),
    (_, mark) => mark + table,
  );
  writeFileSync(PAGE, await format(page, { parser: 'markdown' }));
}

export function writePlot(name: string, options: Plot.PlotOptions) {
  const svg = Plot.plot({
    width: 760,
    style: { background: 'white', color: '#1d2329', fontSize: '12px' },
    ...options,
    document: parseHTML('<html></html>').document,
  });
  svg.setAttribute('xmlns', 'http://www.w3.org/2000/svg');
  mkdirSync(`${root}/docs/images`, { recursive: true });
  writeFileSync(`${root}/docs/images/${name}.svg`, `${svg.outerHTML}\n`);
}
