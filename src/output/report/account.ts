// Where a job's CPU time went, added up from a recording's `account` lines.
import { TIME_COLUMNS, type LineOf } from '../recording/format.js';
import { minBy, sum } from '../../util/collections.js';
import { count, formatPercent, formatSeconds } from '../../util/units.js';

/** CPU seconds. `mpi`, `openmp`, `memory` and `undivided` are parts of `run`, and `remote` is part of `memory`. */
export type Times = Record<(typeof TIME_COLUMNS)[number], number>;

export const noTimes = (): Times => ({
  run: 0,
  wait: 0,
  mpi: 0,
  openmp: 0,
  memory: 0,
  remote: 0,
  undivided: 0,
});

export function addTimes(to: Times, from: (name: keyof Times) => number | null | undefined): Times {
  for (const name of TIME_COLUMNS) to[name] += from(name) ?? 0;
  return to;
}

/** They add up to the time of the allocation. A process has only the first six. */
export const PARTS = {
  computing: 'computing',
  localMemory: 'waiting for memory',
  remoteMemory: 'waiting for remote memory',
  mpi: 'waiting in MPI',
  openmp: 'waiting in OpenMP',
  undivided: 'not divided',
  others: 'used by others',
  idle: 'idle',
};

export type Part = keyof typeof PARTS;
export type Parts = Record<Part, number>;

export const PART_NAMES = Object.keys(PARTS) as Part[];

/** `allocated` and `others` are for a whole job. */
export function partsOf(
  { run, mpi, openmp, memory, remote, undivided }: Times,
  allocated = run,
  others = 0,
): Parts {
  const unused = Math.max(0, allocated - run);
  return {
    computing: Math.max(0, run - mpi - openmp - memory - undivided),
    localMemory: Math.max(0, memory - remote),
    remoteMemory: remote,
    mpi,
    openmp,
    undivided,
    others: Math.min(others, unused),
    idle: Math.max(0, unused - others),
  };
}

/** What `report --json` and `top --json` give for a job. All times are CPU seconds. */
export interface AccountReport {
  readonly cpus: number;
  readonly allocatedSeconds: number;
  readonly parts: Parts;
  /** Beside the parts: the time that threads waited for a CPU, and that a quota of so many CPUs held them back. */
  readonly waitSeconds: number;
  readonly throttledSeconds: number;
  readonly quotaCpus: number | null;
  /** The number of samples behind the time in MPI and OpenMP. */
  readonly samples: number;
}

export class Account {
  readonly times = noTimes();
  private allocated = 0;
  private seconds = 0;
  private others = 0;
  private throttled = 0;
  private quota: number | null = null;
  private samples = 0;

  add(line: LineOf<'account'>): this {
    addTimes(this.times, (name) => sum(line[name] ?? [], Number));
    this.seconds += line.seconds;
    this.allocated += line.seconds * line.cpus;
    this.others += line.others;
    this.throttled += line.throttled ?? 0;
    this.quota = line.quota ?? this.quota;
    this.samples += line.samples;
    return this;
  }

  /** Null until there is a line, and for a recording that has none. */
  get report(): AccountReport | null {
    const { times, seconds, samples } = this;
    if (!(this.allocated > 0)) return null;
    // A thread may have been bound outside the allocation.
    const allocated = Math.max(this.allocated, times.run);
    return {
      cpus: Math.round(this.allocated / seconds),
      allocatedSeconds: allocated,
      parts: partsOf(times, allocated, this.others),
      waitSeconds: times.wait,
      throttledSeconds: this.throttled,
      quotaCpus: this.quota,
      samples,
    };
  }
}

/** In points: half of the 95% interval of a fraction that comes from so many samples. */
export const marginOf = (fraction: number, samples: number): number =>
  Math.ceil(196 * Math.sqrt((fraction * (1 - fraction)) / samples));

/** Of the allocation. A smaller loss is not told. */
export const LEAST_LOSS = 0.05;
/** In a shorter run, most of the time goes to starting. */
const LEAST_SECONDS = 2;
/** In points. A larger margin is said, and a figure with over twice that is left out. */
const SILENT_MARGIN = 2;
const MOST_MARGIN = 10;

export interface Loss {
  readonly kind: 'unused' | 'others' | 'mpi' | 'openmp' | 'remoteMemory';
  readonly seconds: number;
}

export const usedSecondsOf = ({ allocatedSeconds, parts }: AccountReport): number =>
  allocatedSeconds - parts.idle - parts.others;

/** Waiting for local memory is the program's nature, and no loss. Others take from a job only what it waited for. */
export function largestLoss(account: AccountReport | null): Loss | undefined {
  if (!account || account.allocatedSeconds < LEAST_SECONDS * account.cpus) return undefined;
  const { parts, waitSeconds, allocatedSeconds, samples } = account;
  const taken = Math.min(parts.others, waitSeconds);
  const sampled = (['mpi', 'openmp', 'remoteMemory'] as const).filter(
    (kind) => marginOf(parts[kind] / usedSecondsOf(account), samples) <= MOST_MARGIN,
  );
  const losses: Loss[] = [
    { kind: 'unused', seconds: parts.idle + parts.others - taken },
    { kind: 'others', seconds: taken },
    ...sampled.map((kind) => ({ kind, seconds: parts[kind] })),
  ];
  const loss = minBy(losses, ({ seconds }) => -seconds)!;
  return loss.seconds > LEAST_LOSS * allocatedSeconds ? loss : undefined;
}

export function describeLoss({ kind, seconds }: Loss, account: AccountReport): string {
  const { allocatedSeconds, cpus, samples } = account;
  const used = usedSecondsOf(account);
  const margin = Math.ceil((marginOf(seconds / used, samples) * used) / allocatedSeconds);
  const plusMinus = (kind === 'mpi' || kind === 'openmp') && margin > SILENT_MARGIN ? ` ± ${margin}` : '';
  const share = `${kind === 'remoteMemory' ? 'about ' : ''}${Math.round((100 * seconds) / allocatedSeconds)}${plusMinus}%`;
  const isLong = allocatedSeconds >= 7200;
  const inUnit = (time: number): string => (isLong ? time / 3600 : time).toFixed(1);
  const amount = `${share} of the allocation (${inUnit(seconds)} of ${inUnit(allocatedSeconds)} CPU ${isLong ? 'hours' : 'seconds'})`;
  if (kind === 'others') return `${amount} went to other processes while the job's threads waited`;
  if (kind !== 'unused') return `${amount} went to ${PARTS[kind]}`;
  return `${amount} was unused: the job kept ${((cpus * used) / allocatedSeconds).toFixed(1)} of its ${count(cpus, 'CPU')} busy`;
}

/** Every part of at least a hundredth, the largest first. */
export function describeParts({ parts, allocatedSeconds }: AccountReport): string {
  const shown = PART_NAMES.filter((name) => parts[name] >= 0.005 * allocatedSeconds);
  const each = shown
    .sort((a, b) => parts[b] - parts[a])
    .map((name) => `${formatPercent(parts[name] / allocatedSeconds)} ${PARTS[name]}`);
  return each.join(', ');
}

/** What stands beside the parts, and how far those can be trusted. */
export function qualifyAccount(account: AccountReport): string[] {
  const { parts, allocatedSeconds, waitSeconds, throttledSeconds, quotaCpus, samples } = account;
  const isNotable = (seconds: number): boolean => seconds >= 0.01 * allocatedSeconds;
  return [
    isNotable(waitSeconds) && `Threads waited for a CPU for ${formatSeconds(waitSeconds)} in all.`,
    throttledSeconds > 0 &&
      `A quota of ${Number(quotaCpus?.toFixed(2))} CPUs held them back for ${formatSeconds(throttledSeconds)}.`,
    samples > 0
      ? `Waiting in MPI and OpenMP comes from ${count(samples, 'sample')}, within ${count(marginOf(0.5, samples), 'point')}. Waiting for memory is an estimate.`
      : isNotable(parts.undivided) && 'There were no samples to divide the run time by: see "dino doctor".',
  ].filter((text) => text !== false);
}
