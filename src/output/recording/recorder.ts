import type {
  BusyThread,
  Emit,
  EventOf,
  Inspector,
  Locality,
  MemoryFacts,
  ProcessAccount,
} from '../../core/events.js';
import type { Ending, JobProcess, JobThread, ProcessDetails } from '../../host/job.js';
import { coresIn } from '../../host/shares/verdict.js';
import { countCpus, formatList, fromMask, toMask, type CpuMask } from '../../host/topology/cpu-set.js';
import { groupBy, sum } from '../../util/collections.js';
import { MIB } from '../../util/units.js';
import { endingFields } from './ending.js';
import { TIME_COLUMNS, type Line, type LineOf } from './format.js';
import type { Profile } from './profile-format.js';

// CPUs and dino's own cost are looked up this rarely, because that is costly for thousands of threads.
const INTERVALS_PER_SNAPSHOT = 10;
const MAX_REMARKS = 100;

type Untimed = Line extends infer L ? (L extends Line ? Omit<L, 't'> : never) : never;
type Column = 'intensity' | 'far' | 'domain' | 'wait' | 'local' | 'group';

/** By arithmetic: a string for each of thousands of readings would be most of the cost of a line. */
function threeDigits(value: number): number {
  if (value === 0) return 0;
  const exponent = 2 - Math.floor(Math.log10(value));
  if (!(Math.abs(exponent) <= 20)) return Number(value.toPrecision(3));
  const scale = 10 ** Math.abs(exponent);
  return exponent >= 0 ? Math.round(value * scale) / scale : Math.round(value / scale) * scale;
}

// Rounded, so that a line is written for a real change and not for noise.
const toMiB = (bytes: number): number =>
  bytes < 1000 * MIB ? Math.round(bytes / MIB) : threeDigits(bytes / MIB);
const isSame = <T>(a: readonly T[], b: readonly T[] | undefined): boolean =>
  a.length === b?.length && a.every((value, index) => value === b[index]);

const quartersOf = (share: number): number => Math.min(4, Math.max(0, Math.round(4 * share)));

const hundredths = (value: number): number => Math.round(100 * value) / 100;

const narrowedBy = ({ thread, isNarrower }: EventOf<'pin' | 'hold'>): string | undefined =>
  isNarrower ? thread.process.name : undefined;

function pinLine(event: EventOf<'pin'>): Untimed {
  const { type, thread, from, to, cpus, reading, reason = null } = event;
  const fields = { cpus: formatList(cpus), intensity: threeDigits(reading.intensity), class: reading.class };
  return { type, thread: thread.id, from, to, ...fields, reason, narrows: narrowedBy(event) };
}

export function rankLine({ type, pid, rank, verdict, when }: EventOf<'rank'>): Omit<LineOf<'rank'>, 't'> {
  const { launcher, number, localRank, localRanks, threads, cpus, boundBy, keptBy, isScript } = rank;
  const { share, shares, fault, machine } = verdict;
  const sizes = shares.map(countCpus);
  return {
    type,
    process: pid,
    launcher,
    rank: number,
    localRank,
    localRanks,
    threads: threads?.count ?? null,
    firstMask: formatList(cpus),
    share: share === undefined ? null : formatList(fromMask(share)),
    reached: when,
    keptBy,
    ...(fault && {
      fault,
      cores: coresIn(machine, toMask(cpus)),
      allowedCpus: countCpus(machine.mask),
      shareCores: Math.min(...shares.map((one) => coresIn(machine, one))),
      shareCpus: [...new Set([Math.min(...sizes), Math.max(...sizes)])],
      threadVariable: threads?.variable,
      boundBy,
      isScript,
    }),
  };
}

/** Brief processes stand together, with no id. A column of zeros is left out. */
function accountLine({
  type,
  seconds,
  cpus,
  others,
  quota,
  processes,
  briefSeconds,
}: EventOf<'account'>): Untimed {
  const brief = { process: undefined, run: briefSeconds, undivided: briefSeconds };
  const rows: (Partial<ProcessAccount> & { run: number })[] = [...processes, brief].filter(
    ({ run }) => run >= 0.005,
  );
  const columns = TIME_COLUMNS.map((name) => [name, rows.map((row) => hundredths(row[name] ?? 0))] as const);
  return {
    type,
    seconds: hundredths(seconds),
    cpus,
    others: hundredths(others),
    quota: quota?.cpus,
    throttled: quota && hundredths(Math.max(0, quota.throttledSeconds)),
    samples: sum(processes, ({ samples }) => samples),
    process: rows.map(({ process }) => process?.id ?? null),
    ...Object.fromEntries(columns.filter(([, values]) => values.some(Boolean))),
  };
}

/** Turns events into lines that hold only what has changed. */
export class Recorder {
  /** Its first line starts the clock: a supervisor may wait long for its job. */
  private began: number | undefined;
  private intervals = 0;
  private counts: { threads?: number; processes?: number; measured?: number; unmeasured?: string } = {};
  private busy = new Map<JobThread, JobProcess>();
  private columns: Partial<Record<Column, (number | null)[]>> = {};
  private readonly memories = new WeakMap<JobProcess, MemoryFacts & { text: string }>();
  private readonly details = new WeakMap<JobProcess, ProcessDetails>();
  private readonly masks = new WeakMap<JobThread, CpuMask>();
  private locality: readonly number[] = [];
  private readonly remarks = new Set<string>();
  private inspector: Inspector | undefined;

  constructor(
    private readonly onLine: (line: Line) => void,
    private readonly now: () => number,
  ) {}

  get seconds(): number {
    const now = this.now();
    return now - (this.began ??= now);
  }

  readonly onEvent: Emit = (event) => {
    switch (event.type) {
      case 'machine': {
        const { topology, mask, movableNodes, domains, cacheShareBytes } = event.machine;
        return this.add({
          type: 'machine',
          topology: topology as LineOf<'machine'>['topology'],
          cpus: fromMask(mask),
          memoryNodes: [...movableNodes],
          domains: domains.map(({ id, memoryNode, cpus }) => ({ id, node: memoryNode, cpus: [...cpus] })),
          cacheShareBytes,
        });
      }
      case 'source': {
        const { type, source, estimate, detail, classes } = event;
        return this.add({
          type,
          source,
          estimate,
          detail,
          devil: classes.devil,
          superDevil: source === 'counters' ? classes.superDevil : null,
        });
      }
      case 'sampler':
        return this.add({ ...event, source: event.source ?? null, whyNone: event.whyNone ?? null });
      case 'interval':
        return this.addInterval(event);
      case 'pin':
        return this.add(pinLine(event));
      case 'rank':
        return this.add(rankLine(event));
      case 'widen':
        return this.add({
          type: 'widen',
          process: event.pid,
          rank: event.rank.number,
          share: formatList(fromMask(event.to)),
          isGivenBack: event.isGivenBack || undefined,
        });
      case 'hold':
        return this.add({ type: 'hold', thread: event.thread.id, narrows: narrowedBy(event) });
      case 'home':
        return this.add({ type: 'hold', thread: event.thread.id, rank: event.rank.number });
      case 'account':
        return this.add(accountLine(event));
      case 'pages':
        return this.add({ ...event, process: event.process.id });
      case 'stay':
        return this.add({ type: 'stay', process: event.process.id, reason: event.reason ?? null });
      case 'gap':
        return this.add({ type: 'gap', seconds: threeDigits(event.seconds) });
      case 'placed':
        return this.add(event);
      case 'code':
      case 'burst':
      case 'leave':
      case 'release':
      case 'decline':
        return;
      default: {
        const { type, text } = event;
        if (this.remarks.has(text) || this.remarks.size >= MAX_REMARKS) return;
        this.remarks.add(text);
        if (type === 'fault') return this.add({ type, text });
        return this.add({
          type: 'note',
          text,
          kind: type !== 'note' ? type : event.isDetail ? 'detail' : undefined,
        });
      }
    }
  };

  addProfile(profile: Profile): void {
    this.add({ type: 'profile', ...profile });
  }

  /** The job ends between two polls, and that time would otherwise count as one with no busy thread. */
  extendInterval(): void {
    if (this.busy.size > 0) this.add({ type: 'interval' });
  }

  close(verdict?: string[], ending?: Ending): void {
    this.addCost();
    this.add({ type: 'end', verdict, ...endingFields(ending) });
  }

  private add({ type, ...fields }: Untimed): void {
    this.onLine({ type, t: hundredths(this.seconds), ...fields } as Line);
  }

  private addInterval({
    threads,
    processes,
    busy: unsorted,
    locality,
    inspector,
  }: EventOf<'interval'>): void {
    this.inspector = inspector;
    const busy = unsorted.toSorted((a, b) => a.thread.id - b.thread.id);
    this.addRoll(busy, inspector);
    for (const process of new Set(this.busy.values())) {
      this.addDetails(process, inspector);
      this.addMemory(process, inspector);
    }
    this.addMasks(busy);
    if (locality) this.addLocality(locality);

    const line: Omit<LineOf<'interval'>, 't'> = { type: 'interval' };
    const { counts } = this;
    if (threads !== counts.threads || processes !== counts.processes)
      Object.assign(line, { threads, processes });
    const measured = sum(busy, ({ isMeasured }) => Number(isMeasured));
    const unmeasured = busy.find((one) => one.unmeasured)?.unmeasured ?? counts.unmeasured;
    if (measured !== (counts.measured ?? 0)) line.measured = measured;
    if (unmeasured !== counts.unmeasured) line.unmeasured = unmeasured;
    this.counts = { threads, processes, measured, unmeasured };
    const addColumn = (name: Column, valueOf: (thread: BusyThread) => number | undefined): void => {
      const values = busy.map((thread) => valueOf(thread) ?? null);
      if (!isSame(values, this.columns[name])) line[name] = this.columns[name] = values;
    };
    addColumn('intensity', ({ reading }) => reading && threeDigits(reading.intensity));
    addColumn('domain', ({ thread }) => inspector.domainOf(thread));
    addColumn('wait', ({ wait }) => quartersOf(wait));
    // These are written only once there is something in them. A twentieth is within the samples' noise.
    if (this.columns.far || busy.some(({ reading }) => reading?.farShare !== undefined))
      addColumn('far', ({ reading }) => reading?.farShare && Math.round(100 * reading.farShare));
    if (this.columns.local || busy.some(({ local }) => local !== undefined))
      addColumn('local', ({ local }) => local && 5 * Math.round(20 * local));
    if (this.columns.group || busy.some(({ group }) => group !== undefined))
      addColumn('group', ({ group }) => group);
    if (++this.intervals % INTERVALS_PER_SNAPSHOT === 0) {
      line.cpu = busy.map(({ thread }) => inspector.cpuOf(thread) ?? null);
      this.addCost();
    }
    this.add(line);
  }

  private addRoll(busy: readonly BusyThread[], inspector: Inspector): void {
    const isKnown = ({ thread }: BusyThread): boolean => this.busy.get(thread) === thread.process;
    if (busy.length === this.busy.size && busy.every(isKnown)) return;
    const add = busy.filter((entry) => !isKnown(entry));
    const now = new Map(busy.map(({ thread }) => [thread, thread.process]));
    this.add({
      type: 'busy',
      remove: [...this.busy].flatMap(([thread, process]) => (now.get(thread) === process ? [] : thread.id)),
      add: add.map(({ thread }) => ({
        thread: thread.id,
        process: thread.process.id,
        name: thread.process.name,
        order: inspector.orderOf(thread),
      })),
    });
    // A reader forgets a process along with its last busy thread.
    for (const { thread } of add) {
      this.memories.delete(thread.process);
      this.masks.delete(thread);
    }
    const kept = new Set(
      [...this.busy].flatMap(([thread, process]) => (now.get(thread) === process ? process : [])),
    );
    for (const { thread } of add) if (!kept.has(thread.process)) this.details.delete(thread.process);
    this.busy = now;
    this.columns = {};
  }

  private addDetails(process: JobProcess, inspector: Inspector): void {
    const details = inspector.detailsOf(process);
    if (!details || details === this.details.get(process)) return;
    this.details.set(process, details);
    const { command, rank, launcher, localRank, localRanks, threadCount, pools, variables = {} } = details;
    this.add({
      type: 'process',
      process: process.id,
      command: [...command],
      order: inspector.orderOf(process),
      rank: rank ?? undefined,
      localRank,
      localRanks,
      threadCount,
      launcher: launcher ?? undefined,
      pools: pools.length > 0 ? [...pools] : undefined,
      variables: Object.keys(variables).length > 0 ? variables : undefined,
    });
  }

  private addMasks(busy: readonly BusyThread[]): void {
    const changed = busy.filter(({ thread, mask }) => mask && mask !== this.masks.get(thread));
    for (const [mask, some] of groupBy(changed, (entry) => entry.mask!)) {
      for (const { thread } of some) this.masks.set(thread, mask);
      this.add({
        type: 'mask',
        cpus: formatList(fromMask(mask)),
        threads: some.map(({ thread }) => thread.id),
      });
    }
  }

  private addMemory(process: JobProcess, inspector: Inspector): void {
    const memory = inspector.memoryOf(process);
    if (!memory) return;
    const { residentBytes, hotBytes, hotBytesByNode } = memory;
    const known = this.memories.get(process);
    if (
      known?.residentBytes === residentBytes &&
      known.hotBytes === hotBytes &&
      known.hotBytesByNode === hotBytesByNode
    )
      return;
    const line = {
      type: 'memory',
      process: process.id,
      residentMiB: toMiB(residentBytes),
      hotMiB: hotBytes === undefined ? null : toMiB(hotBytes),
      hotMiBByNode: hotBytesByNode
        ? Object.fromEntries(
            [...hotBytesByNode].flatMap(([node, bytes]) => (toMiB(bytes) > 0 ? [[node, toMiB(bytes)]] : [])),
          )
        : null,
    } as const;
    const text = JSON.stringify(line);
    if (text !== known?.text) this.add(line);
    this.memories.set(process, { ...memory, text });
  }

  private addLocality(locality: Locality): void {
    const [first, latest] = [locality.first, locality.latest].map((share) => Number(share.toFixed(2))) as [
      number,
      number,
    ];
    if (!isSame([first, latest], this.locality)) this.add({ type: 'locality', first, latest });
    this.locality = [first, latest];
  }

  private addCost(): void {
    const { cpuSeconds = 0, lostSamples = 0 } = this.inspector?.cost() ?? {};
    this.add({
      type: 'cost',
      cpuSeconds: Number(cpuSeconds.toFixed(3)),
      residentMiB: toMiB(process.memoryUsage.rss()),
      lostSamples,
    });
  }
}
