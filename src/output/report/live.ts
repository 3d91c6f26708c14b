import type { Settings } from '../../core/settings/options.js';
import type { Emit, EventOf, SupervisorEvent } from '../../core/events.js';
import type { JobThread } from '../../host/job.js';
import type { Rank } from '../../host/shares/rank.js';
import { traitsOf } from '../../host/shares/launchers.js';
import type { Verdict } from '../../host/shares/verdict.js';
import { countCpus, formatList, fromMask } from '../../host/topology/cpu-set.js';
import { groupBy } from '../../util/collections.js';
import { messageOf } from '../../util/errors.js';
import type { Say } from '../../util/stderr.js';
import { count, formatBytes } from '../../util/units.js';
import { describeIntensity } from './intensity-text.js';
import type { JobModel } from './job-model.js';
import { describeStay } from './reasons.js';
import { alignColumns } from './table.js';

/** The same error comes again in every interval, and a job of a week must not fill its log with it. */
const MOST_REMEMBERED_LINES = 1000;

const nameOf = ({ id, process }: JobThread): string => `${process.name} (thread ${id})`;

/** Each domain, with the ranks that would start in it. */
export function drawShares({ machine, shares, share }: Verdict, { launcher, placedOn }: Rank): string[] {
  if (share === undefined || placedOn) return [];
  const byDomain = machine.domains.map(({ id, node, cpus, mask }) => {
    const here = [...shares.entries()].filter(([, own]) => (own & mask) !== 0n);
    const cells = [...groupBy(here, ([, own]) => own & mask)].map(
      ([own, ranks]) => `[rank ${formatList(ranks.map(([rank]) => rank))}: ${formatList(fromMask(own))}]`,
    );
    return [`  node ${node ?? '-'}`, `domain ${id}`, `CPUs ${formatList(cpus)}`, cells.join(' ') || 'free'];
  });
  return [
    `would start ${launcher}'s ranks on these CPUs, by their numbers on this host:`,
    ...alignColumns(byDomain),
  ];
}

const describeWidening = ({ rank, from, to, isGivenBack }: EventOf<'widen'>): string =>
  `${isGivenBack ? 'narrowed' : 'widened'} rank ${rank.number} from ${countCpus(from)} to ${count(countCpus(to), 'CPU')} (${formatList(fromMask(to))}): ${isGivenBack ? 'others needed the rest' : 'it had too few for its threads'}`;

function describeRank({ pid, rank, verdict: { share } }: EventOf<'rank'>): string {
  const outcome = share === undefined ? 'keeps them' : `its share is ${formatList(fromMask(share))}`;
  return `rank ${rank.number} (process ${pid}) was given CPUs ${formatList(rank.cpus)} by ${traitsOf(rank.launcher)!.command}, and ${outcome}`;
}

/**
 * The messages while the job runs: faults, a dry run's moves, all decisions if verbose, and parts of the job that
 * another supervisor has.
 */
export class LiveMessages {
  private readonly said = new Set<string>();

  constructor(
    private readonly settings: Settings,
    private readonly model: JobModel,
    private readonly seconds: () => number,
    private readonly say: Say,
    private readonly isAttached: boolean,
  ) {}

  readonly onEvent: Emit = (event) => {
    const { dryRun, verbose } = this.settings;
    if (event.type === 'fault' || event.type === 'warning') this.say(event.text);
    else if (event.type === 'delegated' && this.isAttached) this.sayOnce(event.text);
    else if (event.type === 'pin' && (dryRun || verbose)) this.log(this.describePin(event));
    else if (event.type === 'pages' && (dryRun || verbose)) this.log(this.describePages(event));
    else if (event.type === 'rank' && dryRun && event.rank.placedOn) this.log(describeRank(event));
    else if (event.type === 'rank' && dryRun) this.drawOnce(drawShares(event.verdict, event.rank));
    else if (verbose) this.logDetail(event);
  };

  readonly onError = (action: string, error: unknown): void =>
    this.sayOnce(`could not ${action}: ${messageOf(error)}`);

  private logDetail(event: SupervisorEvent): void {
    if (event.type === 'note' || event.type === 'delegated') this.sayOnce(event.text);
    if (event.type === 'rank') this.log(describeRank(event));
    if (event.type === 'widen') this.log(describeWidening(event));
    if (event.type === 'home')
      this.log(`sent ${nameOf(event.thread)} to the node of rank ${event.rank.number}`);
    if (event.type === 'hold')
      this.log(`held ${nameOf(event.thread)} on node ${event.node} until it is measured`);
    if (event.type === 'release') this.log(`gave ${nameOf(event.thread)} its own mask back`);
    if (event.type === 'decline')
      this.log(
        `declined to put ${nameOf(event.thread)} in domain ${event.domain}: ${describeStay(event.why)}`,
      );
    if (event.type === 'stay' && event.reason)
      this.log(
        `left ${event.process.name} (process ${event.process.id}) in place: ${describeStay(event.reason)}`,
      );
  }

  private describePin({ thread, from, to, cpus, reading, reason }: EventOf<'pin'>): string {
    const [would, did] = from === to ? ['pin', 'pinned'] : ['move', 'moved'];
    const where = `${from === to ? 'in' : `from domain ${from} to`} domain ${to} (CPUs ${formatList(cpus)})`;
    const measured = `${reading.class}, ${describeIntensity(this.model.playback.source!.source, [reading])}`;
    return `${this.settings.dryRun ? `would ${would}` : did} ${nameOf(thread)} ${where}: ${measured}${reason ? `; ${reason}` : ''}`;
  }

  private describePages({ bytes, process, node, reason }: EventOf<'pages'>): string {
    const what = `${formatBytes(bytes)} of ${process.name} (process ${process.id}) to node ${node}`;
    return this.settings.dryRun
      ? `would move ${what}: ${reason === 'shared data' ? reason : 'hot, and on other nodes'}`
      : `moved ${what}: ${reason}`;
  }

  private log(line: string): void {
    this.say(this.settings.verbose ? `${this.seconds().toFixed(1)} s: ${line}` : line);
  }

  private drawOnce(lines: readonly string[]): void {
    if (this.isNew(lines.join())) this.say(...lines);
  }

  private sayOnce(line: string): void {
    if (this.isNew(line)) this.log(line);
  }

  private isNew(line: string): boolean {
    if (this.said.has(line)) return false;
    if (this.said.size >= MOST_REMEMBERED_LINES) this.said.clear();
    this.said.add(line);
    return true;
  }
}
