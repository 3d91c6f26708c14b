import { getOrAdd } from '../../util/collections.js';
import type { Line, LineOf } from './format.js';

/** Gathers lines, and writes them once an interval. Pages may move many times a second, so like moves become one line. */
export class LineBatcher {
  private lines: Line[] = [];
  private readonly pages = new Map<string, LineOf<'pages'>>();

  constructor(private readonly write: (lines: readonly Line[]) => void) {}

  readonly onLine = (line: Line): void => {
    if (line.type !== 'pages') this.lines.push(line);
    else
      getOrAdd(this.pages, `${line.process} ${line.node} ${line.reason}`, () => {
        const merged = { ...line, bytes: 0 };
        this.lines.push(merged);
        return merged;
      }).bytes += line.bytes;
    if (line.type !== 'interval' && line.type !== 'end') return;
    this.write(this.lines);
    this.lines = [];
    this.pages.clear();
  };
}
