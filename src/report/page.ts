// Builds the page as a tree, so that a job's words can only ever be text in it.
import { readFileSync } from 'node:fs';
import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';
import { packageFile } from '../util/paths.js';
import { printable } from '../util/stderr.js';
import { formatList } from '../topology/cpu-set.js';
import { count, formatBytes, formatSeconds } from '../util/units.js';
import { chartsOf, type Chart } from './charts/charts.js';
import { CLASS_COLOURS } from './charts/threads.js';
import type { HostReport, Reported } from './host-report.js';
import { describeMove, factsOf, percentOrDash, staysIn, threadsIn } from './wording.js';

type Child = Node | string | false;

const MAX_OPEN_HOSTS = 4;
const MAX_ROWS = 1000;
const MAX_LISTED_PROCESSES = 24;

class Page {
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

  figure({ title, caption, isByClass, options }: Chart): HTMLElement {
    const key = Object.entries(CLASS_COLOURS).map(([name, colour]) =>
      this.element('span', [name], { class: 'key', style: `--colour:${colour}` }),
    );
    return this.element('figure', [
      this.element('h3', [title]),
      this.element('figcaption', [caption, ...(isByClass ? key : [])]),
      Plot.plot({ ...options, document: this.document, ariaLabel: title }),
    ]);
  }

  host(reported: Reported): Child[] {
    const { report } = reported;
    const { processes, latestMoves, findings, notes } = report;
    const list = (items: readonly string[], kind: string): Child =>
      items.length > 0 &&
      this.element(
        'ul',
        items.map((item) => this.element('li', [item])),
        { class: kind },
      );
    return [
      this.element(
        'dl',
        factsOf(report).flatMap(([label, text]) => [this.element('dt', [label]), this.element('dd', [text])]),
      ),
      list(
        findings.map(({ text }) => text),
        'findings',
      ),
      list(
        [
          ...threadsIn(report)
            .slice(0, MAX_LISTED_PROCESSES)
            .map((line) => `Threads of ${line}`),
          ...staysIn(report).map((line) => `Left in place: ${line}`),
          ...notes,
        ],
        'notes',
      ),
      ...chartsOf(reported).map((chart) => this.figure(chart)),
      processes.length > 0 &&
        this.folded(count(processes.length, 'process', 'processes'), [
          this.table(
            ['Process', 'Id', 'Threads', 'Busy', 'Last class', 'Last domains', 'Local', 'Moves', 'Pages'],
            processes
              .toSorted((a, b) => b.busySeconds - a.busySeconds)
              .map((process) => [
                process.name,
                String(process.id),
                String(process.threads),
                formatSeconds(process.busySeconds),
                process.classes.at(-1)?.class ?? '-',
                formatList(process.domains),
                percentOrDash(process.locality),
                String(process.threadMoves),
                formatBytes(process.movedBytes),
              ]),
          ),
        ]),
      latestMoves.length > 0 &&
        this.folded(`The latest ${count(latestMoves.length, 'move')}`, [
          this.table(
            ['At', 'Move'],
            latestMoves.map((move) => [formatSeconds(move.t), describeMove(move)]),
          ),
        ]),
    ];
  }

  overview(reports: readonly HostReport[]): HTMLElement {
    return this.table(
      ['Host', 'Time', 'Busy threads', 'Local', 'Local at the end', 'Thread moves', 'Pages', 'Findings'],
      reports.map((report, index) => [
        this.element('a', [report.host], { href: `#host-${index}` }),
        formatSeconds(report.seconds),
        String(report.busyThreads),
        percentOrDash(report.locality),
        percentOrDash(report.finalLocality),
        String(report.threadMoves),
        formatBytes(report.movedBytes),
        report.findings.map(({ kind }) => kind.replace('-', ' ')).join(', ') || 'none',
      ]),
    );
  }
}

/** One self-contained page for the recordings of one or more hosts. */
export function drawPage(all: readonly Reported[]): string {
  const page = new Page();
  const { host, job } = all[0]!.report;
  const open: Record<string, string> = all.length <= MAX_OPEN_HOSTS ? { open: '' } : {};
  const body =
    all.length === 1
      ? page.host(all[0]!)
      : [
          page.overview(all.map(({ report }) => report)),
          ...all.map((reported, index) =>
            page.folded(
              reported.report.job === job
                ? reported.report.host
                : `${reported.report.host}: ${reported.report.job}`,
              // A link to something inside a fold opens it.
              [page.element('div', page.host(reported), { id: `host-${index}` })],
              { class: 'host', ...open },
            ),
          ),
        ];
  const where = all.length === 1 ? host : count(all.length, 'recording');
  page.document.body.append(
    page.element('main', [
      page.element('p', [`dino report: ${where}`], { class: 'lead' }),
      page.element('h1', [job]),
      ...body,
    ]),
  );
  return `<!doctype html>\n${page.document.documentElement.outerHTML}\n`;
}
