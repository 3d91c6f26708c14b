// `npm run docs` rewrites the table of options in docs/reference.md from the schema.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { format } from 'prettier';
import { nameOf, OPTION_KEYS, OPTIONS } from '../../src/core/settings/options.js';
import { root } from '../support/project.js';

export const PAGE = `${root}/docs/reference.md`;

export function withOptionsTable(page: string) {
  const rows = OPTION_KEYS.map((key) => {
    const { kind, summary, default: byDefault } = OPTIONS[key];
    const values =
      kind.choices?.join(', ') ?? kind.placeholder?.concat(kind.repeats ? ',...' : '') ?? 'true, false';
    return `| \`${nameOf(key)}\` | ${values.replaceAll('|', ', ')} | ${typeof byDefault === 'object' ? '' : byDefault} | ${summary} |`;
  });
  const table = ['| Option | Values | Default | Meaning |', '| - | - | - | - |', ...rows].join('\n');
  return format(page.replace(/^\| Option .*\n(\|.*\n)*/m, `${table}\n`), { parser: 'markdown' });
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(PAGE, await withOptionsTable(readFileSync(PAGE, 'utf8')));
