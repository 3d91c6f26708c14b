// Evidence of threads that are in each other's way. A supervisor and a reader of its recording both gather it here.
import type { ProcessDetails } from '../../host/job.js';
import type { ThreadClass } from '../../policy/classes.js';
import { countCpus, type CpuMask } from '../../topology/cpu-set.js';
import { addTo, groupBy, minBy, sum } from '../../util/collections.js';

/** Of a thread's time. */
const LEAST_WAIT = 0.25;
const MOST_DESCRIBED = 8;

interface SeenProcess {
  readonly id: number;
  readonly name: string;
}

export interface SeenThread<P extends SeenProcess = SeenProcess> {
  readonly id: number;
  readonly process: P;
  readonly domain: number | null;
  readonly class: ThreadClass | undefined;
  /** The share of the time spent waiting for a CPU. */
  readonly wait: number;
  readonly mask: CpuMask | undefined;
  /** Whether samples show that it shares none with the other threads of its process. */
  readonly hasOwnData: boolean;
}

export interface SeenMachine {
  readonly cpus: readonly number[];
  readonly domains: readonly { readonly id: number; readonly cpus: readonly number[] }[];
  readonly topology: { readonly cores: readonly (readonly number[])[] };
}

/** The busy threads of one interval. */
export interface Look<P extends SeenProcess> {
  readonly seconds: number;
  readonly machine: SeenMachine;
  readonly threads: readonly SeenThread<P>[];
  /** Now and then: where each last ran. */
  readonly cpus?: readonly (number | null)[];
  readonly detailsOf: (process: P) => ProcessDetails | undefined;
}

/** More threads than the CPUs that they may use. */
export interface Crowd {
  readonly threads: number;
  readonly mask: CpuMask | undefined;
  readonly cpus: number;
  readonly wait: number;
  readonly processes: number;
  /** Those with the most threads. */
  readonly largest: readonly { name: string; threads: number; details: ProcessDetails | undefined }[];
}

/** The numbers of memory-hungry threads in two domains of one size. */
export interface Imbalance {
  readonly most: number;
  readonly least: number;
}

export interface Moment {
  /** Threads that wait inside one mask, though the job has CPUs to spare. */
  readonly starved?: Crowd;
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

const isHungry = ({ class: own }: Pick<SeenThread, 'class'>): boolean => (own ?? 'turtle') !== 'turtle';

const meanWait = (threads: readonly SeenThread[]): number =>
  sum(threads, ({ wait }) => wait) / threads.length;

function crowdOf<P extends SeenProcess>(
  threads: readonly SeenThread<P>[],
  mask: CpuMask | undefined,
  look: Look<P>,
): Crowd {
  const byProcess = [...groupBy(threads, ({ process }) => process)].sort(
    ([, a], [, b]) => b.length - a.length,
  );
  return {
    threads: threads.length,
    mask,
    cpus: mask === undefined ? look.machine.cpus.length : countCpus(mask),
    wait: meanWait(threads),
    processes: byProcess.length,
    largest: byProcess.slice(0, MOST_DESCRIBED).map(([process, { length }]) => ({
      name: process.name,
      threads: length,
      details: look.detailsOf(process),
    })),
  };
}

function starvedIn<P extends SeenProcess>(look: Look<P>): Crowd | undefined {
  const { threads, machine } = look;
  if (!threads.some(({ wait }) => wait >= LEAST_WAIT)) return undefined;
  const byMask = groupBy(threads, ({ mask }) => mask);
  if (byMask.has(undefined)) return undefined;
  const used = countCpus([...byMask.keys()].reduce<CpuMask>((all, mask) => all | mask!, 0n));
  if (threads.length > machine.cpus.length && used >= machine.cpus.length) return undefined;
  const crowded = [...byMask].filter(
    ([mask, own]) => own.length > countCpus(mask!) && meanWait(own) >= LEAST_WAIT,
  );
  const [mask, own] = minBy(crowded, ([, some]) => -some.length * meanWait(some)) ?? [];
  return own && crowdOf(own, mask, look);
}

export class Crowding {
  now: Moment = { wait: 0 };
  /** In which at least two threads were busy. */
  busySeconds = 0;
  /** By domain: the seconds in which it had no busy thread, while another had several. */
  readonly idleSeconds = new Map<number, number>();
  starved: Lasting<Crowd> | undefined;
  oversubscribed: Lasting<Crowd> | undefined;
  lopsided: Lasting<Imbalance> | undefined;
  /** The intervals that gave each thread's CPU. */
  censuses = 0;
  /** By the first CPU of a core: how often threads shared it while another core was free, and the last that did. */
  readonly sharedCores = new Map<number, { censuses: number; threads: string[] }>();

  add<P extends SeenProcess>(look: Look<P>): void {
    const { threads, machine, seconds, cpus } = look;
    if (threads.length < 2) return void (this.now = { wait: threads[0]?.wait ?? 0 });
    this.busySeconds += seconds;
    this.now = { starved: starvedIn(look), imbalance: this.addDomains(look), wait: meanWait(threads) };
    this.starved = extend(this.starved, this.now.starved, seconds);
    this.lopsided = extend(this.lopsided, this.now.imbalance, seconds);
    if (threads.length > machine.cpus.length) {
      // The most that there were describe it, and are looked into only once.
      const known = this.oversubscribed?.last;
      const crowd = known && known.threads >= threads.length ? known : crowdOf(threads, undefined, look);
      this.oversubscribed = extend(this.oversubscribed, crowd, seconds);
    }
    if (cpus) this.addCensus(look, cpus);
  }

  private addDomains<P extends SeenProcess>({
    threads,
    machine: { domains },
    seconds,
  }: Look<P>): Imbalance | undefined {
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

  private addCensus<P extends SeenProcess>(
    { threads, machine }: Look<P>,
    cpus: readonly (number | null)[],
  ): void {
    this.censuses++;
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
        censuses: (this.sharedCores.get(core)?.censuses ?? 0) + 1,
        threads: sharers.map(({ thread }) => `${thread.process.name} (${thread.id})`),
      });
    }
  }
}
