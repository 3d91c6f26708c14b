// Builds a page as a tree, so that a job's words can only ever be text in it.
import { readFileSync } from 'node:fs';
import { parseHTML } from 'linkedom';
import { packageFile } from '../../util/paths.js';
import { printable } from '../../util/stderr.js';

export type Child = Node | string | false;

const MAX_ROWS = 1000;

export class Elements {
  readonly document: Document = parseHTML(readFileSync(packageFile('templates/report.html'), 'utf8'))
    .document;

  element(tag: string, children: readonly Child[], attributes: Record<string, string> = {}): HTMLElement {
    const element = this.document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    for (const child of children)
      if (child !== false) element.append(typeof child === 'string' ? printable(child) : child);
    return element;
  }

  table(heads: readonly string[], rows: readonly (readonly Child[])[]): HTMLElement {
    const row = (tag: string, cells: readonly Child[]): HTMLElement =>
      this.element(
        'tr',
        cells.map((cell) => this.element(tag, [cell])),
      );
    return this.element('table', [
      row('th', heads),
      ...rows.slice(0, MAX_ROWS).map((cells) => row('td', cells)),
    ]);
  }

  folded(title: string, children: readonly Child[], attributes: Record<string, string> = {}): HTMLElement {
    return this.element('details', [this.element('summary', [title]), ...children], attributes);
  }

  /** What a colour stands for. */
  key(meaning: string, colour: string): HTMLElement {
    return this.element('span', [meaning], { class: 'key', style: `--colour:${colour}` });
  }
}
