// The benchmarks write their own tables into the manual, each with the commit that it measured.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { format } from 'prettier';
import { root } from '../support/project.js';

const git = (...args: string[]) =>
  execFileSync('git', args, { cwd: root, encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] }).trim();

function describeCode() {
  try {
    const isChanged = git('status', '--porcelain', 'src', 'plugins', 'bin') !== '';
    return `Commit ${git('rev-parse', '--short', 'HEAD')}${isChanged ? ', with changes' : ''}`;
  } catch {
    return 'Commit unknown';
  }
}

// Taken at the start, because work may go on beside an hour's run.
const CODE = describeCode();

export const markdownTable = ([head, ...rows]: string[][]) =>
  [head!, head!.map(() => '-'), ...rows].map((row) => `| ${row.join(' | ')} |\n`).join('');

/** Replaces the table and the caption that follow `<!-- NAME -->`. */
export function withTable(page: string, name: string, rows: string[][], caption: string) {
  const place = new RegExp(`(<!-- ${name} -->\\n)(\\n(\\|.*\\n)+)?(\\n_Commit .*\\n)?`);
  if (!place.test(page))
    throw new Error(`The page has no place for this table. Add a line: <!-- ${name} -->`);
  return page.replace(place, (_, mark) => `${mark}\n${markdownTable(rows)}\n_${caption}._\n`);
}

/** For figures of which the manual gives only the gist. */
export const printTable = (name: string, rows: string[][]) => console.log(`${name}\n${markdownTable(rows)}`);

/** `how` goes into the caption: the kind of figure, and the number of runs. */
export async function writeTable(name: string, rows: string[][], how: string, page = 'docs/evaluation.md') {
  printTable(name, rows);
  const text = withTable(readFileSync(`${root}/${page}`, 'utf8'), name, rows, `${CODE}; ${how}`);
  writeFileSync(`${root}/${page}`, await format(text, { parser: 'markdown' }));
}
