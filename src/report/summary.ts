import { groupBy } from '../util/collections.js';
import type { Settings } from '../config/options.js';
import { CLASSES } from '../policy/classes.js';
import type { BusyThread, EventOf, SupervisorEvent } from '../host/events.js';
import type { JobThread } from '../host/host.js';
import type { Machine } from '../topology/machine.js';
import { count, formatBytes, formatSeconds } from '../util/units.js';
import { describeIntensity } from './intensity-text.js';

const MAX_NAMES = 4;
const MAX_NOTES = 5;

const measuredIn = (interval: EventOf<'interval'>): number =>
  interval.busy.filter(({ reading }) => reading).length;

function listPrograms(threads: readonly BusyThread[]): string {
  const names = [...groupBy(threads, ({ thread }) => thread.process.name)].sort(
    (a, b) => b[1].length - a[1].length,
  );
  const shown = names
    .slice(0, MAX_NAMES)
    .map(([name, { length }]) => (length > 1 ? `${name} x${length}` : name));
  return [...shown, ...(names.length > MAX_NAMES ? ['others'] : [])].join(', ');
}

/** The few lines at the end of a run. Its size does not grow with the job's length. */
export class Summary {
  private machine: Machine | undefined;
  private source: EventOf<'source'> | undefined;
  private sampler: EventOf<'sampler'> | undefined;
  /** The last interval with the most measured threads, or else the most busy ones, or else the most. */
  private busiest: { interval: EventOf<'interval'>; rank: number[] } | undefined;
  private readonly everPinned = new WeakSet<JobThread>();
  private pinned = 0;
  private threadMoves = 0;
  private movedBytes = 0;
  private hasHeld = false;
  private hadFault = false;
  private readonly notes = new Set<string>();
  private readonly delegations = new Set<string>();

  /** `host` is named where a job may have other supervisors. */
  constructor(
    private readonly settings: Settings,
    private readonly host?: string,
  ) {}

  add(event: SupervisorEvent): void {
    switch (event.type) {
      case 'machine':
        return void (this.machine = event.machine);
      case 'source':
        return void (this.source = event);
      case 'sampler':
        return void (this.sampler = event);
      case 'interval':
        return this.addInterval(event);
      case 'pin':
        this.pinned += Number(!this.everPinned.has(event.thread));
        this.threadMoves += Number(event.from !== event.to);
        return void this.everPinned.add(event.thread);
      case 'hold':
        return void (this.hasHeld = true);
      case 'pages':
        return void (this.movedBytes += event.bytes);
      case 'note':
        return void (this.notes.size < MAX_NOTES && this.notes.add(event.text));
      case 'delegated':
        return void this.delegations.add(event.text);
      case 'fault':
        return void (this.hadFault = true);
    }
  }

  lines(): string[] {
    if (!this.machine || !this.source || !this.busiest)
      return ['nothing was measured, and nothing was changed'];
    const { interval } = this.busiest;
    if (interval.busy.length === 0 && this.delegations.size > 0) return [...this.delegations];
    const nodes = new Set(this.machine.domains.map((domain) => domain.node)).size;
    const place = `${count(this.machine.domains.length, 'domain')} on ${count(nodes, 'node')}`;
    const job = `${count(interval.threads, 'thread')} in ${count(interval.processes, 'process', 'processes')}`;
    return [
      `${this.host === undefined ? '' : `host ${this.host}, `}policy ${this.settings.policy}, ${place}, ${formatSeconds(interval.inspector.seconds())}; at its busiest ${job}, ${interval.busy.length} busy`,
      this.source.source === 'counters'
        ? `measured with perf counters: ${this.source.detail}`
        : `measured with the footprint estimate; no counters: ${this.source.detail}`,
      ...this.classLines(interval, this.source.source),
      ...this.samplerLine(this.machine, this.source),
      this.outcome(interval, this.machine),
      ...this.notes,
      ...this.delegations,
    ];
  }

  private addInterval(interval: EventOf<'interval'>): void {
    const rank = [measuredIn(interval), interval.busy.length, interval.threads];
    const lead = rank.map((value, index) => value - (this.busiest?.rank[index] ?? 0)).find(Boolean) ?? 0;
    if (lead >= 0) this.busiest = { interval, rank };
  }

  private classLines({ busy }: EventOf<'interval'>, source: EventOf<'source'>['source']): string[] {
    const measured = CLASSES.flatMap((name) => {
      const threads = busy.filter(({ reading }) => reading?.class === name);
      if (threads.length === 0) return [];
      const values = threads.map(({ reading }) => reading!.intensity);
      return `  ${count(threads.length, name)} (${listPrograms(threads)}): ${describeIntensity(source, Math.min(...values), Math.max(...values))}`;
    });
    const unmeasured = groupBy(
      busy.filter(({ reading }) => !reading),
      (thread) => thread.unmeasured,
    );
    return [
      ...measured,
      ...[...unmeasured].map(
        ([why, threads]) => `  ${threads.length} not measured (${listPrograms(threads)}): ${why}`,
      ),
    ];
  }

  private samplerLine(machine: Machine, { detail }: EventOf<'source'>): string[] {
    if (!this.sampler || this.pinned === 0 || machine.movableNodes.size < 2) return [];
    const { source, whyNone, kernelBalances } = this.sampler;
    const how = source
      ? `${source} addresses`
      : `referenced mappings; no address samples${whyNone === detail ? ', for the same reason' : `: ${whyNone}`}`;
    return [`hot pages from ${how}${kernelBalances ? "; the kernel's balancing was on too" : ''}`];
  }

  private outcome(interval: EventOf<'interval'>, machine: Machine): string {
    if (this.pinned === 0)
      return `nothing was changed${this.hasHeld ? ' after a brief hold of threads on their nodes' : ''}: ${this.whyIdle(interval, machine)}`;
    const work = `pinned ${count(this.pinned, 'thread')}, made ${count(this.threadMoves, 'move')} between domains, and moved ${this.movedBytes > 0 ? `${formatBytes(this.movedBytes)} of` : 'no'} memory`;
    return this.settings.dryRun ? `dry run: would have ${work}` : work;
  }

  private whyIdle(interval: EventOf<'interval'>, machine: Machine): string {
    if (this.settings.policy === 'none') return 'the policy none only observes';
    if (machine.domains.length < 2) return 'with one memory domain there is nowhere to spread threads';
    if (this.hadFault) return 'see the message above';
    if (interval.busy.length < 2) return 'the job never had two busy threads to place';
    if (measuredIn(interval) === 0) return 'there was no usable measurement';
    return interval.busy.some(({ isAdmitted }) => isAdmitted)
      ? 'the policy placed no thread'
      : 'the threads were not measured for long enough to place them';
  }
}
