import { Args, Command, Flags } from '@oclif/core';
import { describeHosts } from '../../output/report/account-view.js';
import { reportOn, type Reported } from '../../output/report/host-report.js';
import { writePage } from '../../output/report/page-file.js';
import { drawReport } from '../../output/report/terminal-report.js';
import { worthShowing } from '../../output/report/wording.js';
import { printable, say } from '../../util/stderr.js';

export default class Report extends Command {
  static override summary = 'Show what dino saw and did, from the files of --record';
  static override usage = 'report FILE... [--html OUT] [--json]';
  static override examples = [
    { description: 'Read a recording in the terminal', command: 'dino report run.jsonl' },
    { description: 'Draw a job that spanned hosts', command: 'dino report run.*.jsonl --html run.html' },
  ];
  static override strict = false;
  static override args = {
    file: Args.string({
      description: 'A recording; give one for each host',
      required: true,
      ignoreStdin: true,
    }),
  };
  static override flags = {
    html: Flags.string({ description: 'Also write one self-contained page with charts', helpValue: 'OUT' }),
    json: Flags.boolean({ description: 'Print JSON' }),
  };

  async run(): Promise<void> {
    const { flags, argv } = await this.parse(Report);
    const all: Reported[] = [];
    for (const file of new Set(argv as string[])) all.push(await reportOn(file));

    if (flags.html !== undefined) {
      const { drawPage } = await import('../../output/report/page.js');
      writePage(flags.html, drawPage(worthShowing(all)));
    }
    const width = Math.min(process.stdout.columns ?? 100, 120);
    const reports = worthShowing(all).map(({ report }) => report);
    const texts = [
      printable(describeHosts(reports) ?? ''),
      ...reports.map((report) => drawReport(report, width).join('\n')),
    ];
    this.log(
      flags.json
        ? JSON.stringify({ hosts: all.map(({ report }) => report) })
        : texts.filter(Boolean).join('\n\n'),
    );
    if (flags.html !== undefined) say(`wrote ${flags.html}`);
  }
}
