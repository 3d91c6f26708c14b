import * as Plot from '@observablehq/plot';
import { formatList } from '../../host/topology/cpu-set.js';
import { count, formatBytes, formatSeconds, percentOrDash } from '../../util/units.js';
import { accountSentences, describeHosts, rankRows } from './account-view.js';
import { accountCharts, chartsOf, type Chart } from './charts/charts.js';
import { drawData } from './charts/data-picture.js';
import { drawMachine } from './charts/machine-map.js';
import { classKey } from './charts/threads.js';
import { Elements, type Child } from './elements.js';
import type { HostReport, Reported } from './host-report.js';
import { functionRows, qualifyProfile } from './profile-text.js';
import { commandOf, describeMove, factsOf, staysIn, threadsIn, conclusionsOf } from './wording.js';

const MAX_OPEN_HOSTS = 4;
const MAX_LISTED_PROCESSES = 24;

class Page extends Elements {
  figure({ title, caption, key = [], isByClass, options }: Chart): HTMLElement {
    return this.element('figure', [
      this.element('h3', [title]),
      this.element('figcaption', [
        caption,
        ...key.map((entry) => this.key(...entry)),
        ...(isByClass ? classKey(this) : []),
      ]),
      Plot.plot({ ...options, document: this.document, ariaLabel: title }),
    ]);
  }

  host(reported: Reported): Child[] {
    const { report } = reported;
    const { processes, latestMoves, notes, functions } = report;
    const { verdict, findings } = conclusionsOf(report);
    const [heads, ...rows] = functionRows(functions);
    const [rankHeads, ...rankCells] = rankRows(report);
    const list = (items: readonly string[], kind: string): Child =>
      items.length > 0 &&
      this.element(
        'ul',
        items.map((item) => this.element('li', [item])),
        { class: kind },
      );
    return [
      list(verdict, 'verdict'),
      list(findings, 'findings'),
      report.account !== null &&
        this.element('section', [
          this.element('h2', ['CPU time']),
          this.element('p', [accountSentences(report).join(' ')]),
          ...accountCharts(reported).map((chart) => this.figure(chart)),
          rankHeads !== undefined && this.table(rankHeads, rankCells),
        ]),
      functions.length > 0 &&
        this.element('section', [
          this.element('h2', ['Where the time goes']),
          this.table(heads!, rows),
          this.element('figcaption', [qualifyProfile(report.profileSamples)]),
        ]),
      drawData(this, report.data),
      drawMachine(this, reported.history.model),
      this.element('h2', ['The run']),
      this.element(
        'dl',
        factsOf(report).flatMap(([label, text]) => [this.element('dt', [label]), this.element('dd', [text])]),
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
            [
              'Command',
              'Rank',
              'Process',
              'Threads',
              'CPUs',
              'Waiting',
              'Busy',
              'Last class',
              'Last domains',
              'Local',
              'Moves',
              'Pages',
            ],
            processes
              .toSorted((a, b) => b.busySeconds - a.busySeconds)
              .map((process) => [
                commandOf(process).join(' '),
                String(process.rank ?? '-'),
                String(process.id),
                String(process.threads),
                formatList(process.cpus ?? []) || '-',
                percentOrDash(process.wait),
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
          page.element('p', [describeHosts(all.map(({ report }) => report)) ?? '']),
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
