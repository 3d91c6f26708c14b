import { printable } from '../../util/stderr.js';

/** Rows as lines of aligned columns. */
export function alignColumns(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells)
    row.forEach(({ length }, column) => (widths[column] = Math.max(widths[column] ?? 0, length)));
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]!))
      .join('  ')
      .trimEnd(),
  );
}

/** Other people's text, made printable and cut to this many characters. */
export function clip(text: string, length: number): string {
  const characters = [...printable(text)];
  return characters.length > length ? `${characters.slice(0, length - 1).join('')}…` : characters.join('');
}

/** Breaks at blanks. The lines after the first are indented by the length of `lead`. */
export function wrap(lead: string, text: string, width: number): string[] {
  const room = Math.max(20, width - lead.length);
  const lines = text.match(new RegExp(`\\S.{0,${room - 1}}(?=\\s|$)|\\S{1,${room}}`, 'gu')) ?? [''];
  return lines.map((line, index) => (index === 0 ? lead : ' '.repeat(lead.length)) + line);
}

/** Leaves out the columns that hold only dashes. */
export const withoutEmptyColumns = (rows: readonly (readonly string[])[]): string[][] => {
  const isUsed = rows[0]!.map((_, column) => rows.some((row, at) => at > 0 && row[column] !== '-'));
  return rows.map((row) => row.filter((_, column) => isUsed[column]));
};
