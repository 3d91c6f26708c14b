import type { Settings } from '../config/options.js';
import type { Emit, EventOf, SupervisorEvent } from '../host/events.js';
import type { JobThread } from '../host/job.js';
import { formatList } from '../topology/cpu-set.js';
import { messageOf } from '../util/errors.js';
import type { Say } from '../util/stderr.js';
import { formatBytes } from '../util/units.js';
import { describeIntensity } from './intensity-text.js';
import type { JobState } from './job-state.js';
import { describeStay } from './reasons.js';
import { describeRank, describeWidening, drawShares } from './shares-text.js';

/** The same error comes again in every interval, and a job of a week must not fill its log with it. */
const MOST_REMEMBERED_LINES = 1000;

const nameOf = ({ id, process }: JobThread): string => `${process.name} (thread ${id})`;

/** What is said while the job runs: faults, the moves of a dry run, all decisions if verbose, and what is another's. */
export class LiveMessages {
  private readonly said = new Set<string>();

  constructor(
    private readonly settings: Settings,
    private readonly state: JobState,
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
    const measured = `${reading.class}, ${describeIntensity(this.state.source!.source, [reading])}`;
    return `${this.settings.dryRun ? `would ${would}` : did} ${nameOf(thread)} ${where}: ${measured}${reason ? `; ${reason}` : ''}`;
  }

  private describePages({ bytes, process, node, reason }: EventOf<'pages'>): string {
    const what = `${formatBytes(bytes)} of ${process.name} (process ${process.id}) to node ${node}`;
    return this.settings.dryRun
      ? `would move ${what}: ${reason === 'shared data' ? reason : 'hot, and on other nodes'}`
      : `moved ${what}: ${reason}`;
  }

  private log(line: string): void {
    this.say(this.settings.verbose ? `${this.state.seconds.toFixed(1)} s: ${line}` : line);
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
