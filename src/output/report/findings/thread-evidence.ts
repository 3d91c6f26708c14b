// Evidence of threads that are in each other's way.
import type { ProcessDetails } from '../../../host/job.js';
import type { LineOf } from '../../recording/format.js';
import type { PlayedThread } from '../../recording/playback.js';
import { countCpus, type CpuMask } from '../../../host/topology/cpu-set.js';
import { addTo, groupBy, minBy, sum } from '../../../util/collections.js';

/** Of a thread's time. */
const LEAST_WAIT = 0.25;
const MOST_DESCRIBED = 8;

type SeenMachine = LineOf<'machine'>;

/** More threads than the CPUs that they may use. */
export interface Oversubscription {
  readonly threads: number;
  readonly mask: CpuMask | undefined;
  readonly cpus: number;
  readonly wait: number;
  readonly processes: number;
  /** How many ranks its processes are, or descend from. */
  readonly ranks: number;
  /** The processes with the most threads. */
  readonly largest: readonly { name: string; threads: number; details: ProcessDetails | undefined }[];
}

/** The numbers of memory-intensive threads in two domains of one size. */
export interface Imbalance {
  readonly most: number;
  readonly least: number;
}

export interface Moment {
  /** Threads that wait inside one mask, though the job has CPUs to spare. */
  readonly starved?: Oversubscription;
  readonly imbalance?: Imbalance;
  readonly wait: number;
}

/** For how long something held, and how it last was. */
export interface Lasting<T> {
  readonly seconds: number;
  readonly last: T;
}

const extend = <T>(before: Lasting<T> | undefined, now: T | undefined, seconds: number): typeof before =>
  now ? { seconds: (before?.seconds ?? 0) + seconds, last: now } : before;

export const isHungry = ({ class: own }: Pick<PlayedThread, 'class'>): boolean =>
  (own ?? 'turtle') !== 'turtle';

const meanWait = (threads: readonly PlayedThread[]): number =>
  sum(threads, ({ wait }) => wait) / threads.length;

function oversubscriptionOf(
  threads: readonly PlayedThread[],
  mask: CpuMask | undefined,
  machine: SeenMachine,
): Oversubscription {
  const byProcess = [...groupBy(threads, ({ process }) => process)].sort(
    ([, a], [, b]) => b.length - a.length,
  );
  return {
    threads: threads.length,
    mask,
    cpus: mask === undefined ? machine.cpus.length : countCpus(mask),
    wait: meanWait(threads),
    processes: byProcess.length,
    ranks: new Set(byProcess.flatMap(([{ details }]) => details?.rank ?? [])).size,
    largest: byProcess.slice(0, MOST_DESCRIBED).map(([process, { length }]) => ({
      name: process.name,
      threads: length,
      details: process.details,
    })),
  };
}

function starvedIn(threads: readonly PlayedThread[], machine: SeenMachine): Oversubscription | undefined {
  if (!threads.some(({ wait }) => wait >= LEAST_WAIT)) return undefined;
  const byMask = groupBy(threads, ({ mask }) => mask);
  if (byMask.has(undefined)) return undefined;
  const used = countCpus([...byMask.keys()].reduce<CpuMask>((all, mask) => all | mask!, 0n));
  if (threads.length > machine.cpus.length && used >= machine.cpus.length) return undefined;
  const oversubscribed = [...byMask].filter(
    ([mask, own]) => own.length > countCpus(mask!) && meanWait(own) >= LEAST_WAIT,
  );
  const [mask, own] = minBy(oversubscribed, ([, some]) => -some.length * meanWait(some)) ?? [];
  return own && oversubscriptionOf(own, mask, machine);
}

export class ThreadEvidence {
  now: Moment = { wait: 0 };
  /** In which at least two threads were busy. */
  busySeconds = 0;
  /** By domain: the seconds in which it had no busy thread, while another had several. */
  readonly idleSeconds = new Map<number, number>();
  starved: Lasting<Oversubscription> | undefined;
  oversubscribed: Lasting<Oversubscription> | undefined;
  lopsided: Lasting<Imbalance> | undefined;
  /** The intervals that gave each thread's CPU. */
  snapshots = 0;
  /** By the first CPU of a core: how often threads shared it while another core was free, and the last that did. */
  readonly sharedCores = new Map<number, { snapshots: number; threads: string[] }>();

  /** For one interval. `cpus` come now and then: where each thread last ran. */
  add(
    seconds: number,
    machine: SeenMachine,
    threads: readonly PlayedThread[],
    cpus?: readonly (number | null)[],
  ): void {
    if (threads.length < 2) return void (this.now = { wait: threads[0]?.wait ?? 0 });
    this.busySeconds += seconds;
    this.now = {
      starved: starvedIn(threads, machine),
      imbalance: this.addDomains(threads, machine, seconds),
      wait: meanWait(threads),
    };
    this.starved = extend(this.starved, this.now.starved, seconds);
    this.lopsided = extend(this.lopsided, this.now.imbalance, seconds);
    if (threads.length > machine.cpus.length) {
      // Describe it by the moment with the most threads.
      const known = this.oversubscribed?.last;
      const group =
        known && known.threads > threads.length ? known : oversubscriptionOf(threads, undefined, machine);
      this.oversubscribed = extend(this.oversubscribed, group, seconds);
    }
    if (cpus) this.addSnapshot(threads, machine, cpus);
  }

  private addDomains(
    threads: readonly PlayedThread[],
    { domains }: SeenMachine,
    seconds: number,
  ): Imbalance | undefined {
    if (domains.length < 2) return undefined;
    // Threads that may share their data belong together, and count as one.
    const units = domains.map(() => new Map<object, boolean>());
    for (const thread of threads) {
      const [here, unit] = [units[thread.domain ?? -1], thread.hasOwnData ? thread : thread.process];
      here?.set(unit, here.get(unit) === true || isHungry(thread));
    }
    const [busy, hungry] = [units.map(({ size }) => size), units.map((here) => sum(here.values(), Number))];
    if (Math.max(...busy) > 1)
      busy.forEach((count, domain) => count === 0 && addTo(this.idleSeconds, domain, seconds));
    return [...groupBy(domains, ({ cpus }) => cpus.length).values()]
      .map((alike) => alike.map(({ id }) => hungry[id] ?? 0))
      .map((counts) => ({ most: Math.max(...counts), least: Math.min(...counts) }))
      .find(({ most, least }) => most - least > 1);
  }

  private addSnapshot(
    threads: readonly PlayedThread[],
    machine: SeenMachine,
    cpus: readonly (number | null)[],
  ): void {
    this.snapshots++;
    const coreOf = new Map(
      machine.topology.cores.flatMap((core) => core.map((cpu) => [cpu, core[0]!] as const)),
    );
    const cores = new Set(machine.cpus.map((cpu) => coreOf.get(cpu) ?? cpu));
    const located = threads.flatMap((thread, index) =>
      cpus[index] === null ? [] : { thread, cpu: cpus[index]! },
    );
    const byCore = groupBy(located, ({ cpu }) => coreOf.get(cpu) ?? cpu);
    if (byCore.size >= cores.size) return;
    for (const [core, sharers] of byCore) {
      // Two that take turns on a CPU without waiting do no harm.
      const areSiblings = new Set(sharers.map(({ cpu }) => cpu)).size > 1;
      if (sharers.length < 2 || !(areSiblings || sharers.some(({ thread }) => thread.wait > 0))) continue;
      this.sharedCores.set(core, {
        snapshots: (this.sharedCores.get(core)?.snapshots ?? 0) + 1,
        threads: sharers.map(({ thread }) => `${thread.process.name} (${thread.id})`),
      });
    }
  }
}
