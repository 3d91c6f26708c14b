import { addTo, groupBy } from '../util/collections.js';
import type { LineOf } from '../recording/format.js';
import type { Playback } from '../recording/playback.js';

/** Evidence of threads that are in each other's way while there is room elsewhere. */
export class Crowding {
  /** In which at least two threads were busy. */
  busySeconds = 0;
  /** By domain: the seconds in which it had no busy thread, while another had several. */
  readonly idleSeconds = new Map<number, number>();
  /** In which one domain had at least two more hungry threads than another of its size. */
  lopsidedSeconds = 0;
  /** In which there were more busy threads than CPUs. */
  oversubscribedSeconds = 0;
  /** The intervals that gave each thread's CPU. */
  censuses = 0;
  /** By the first CPU of a core: how often threads shared it while another core was free, and the last that did. */
  readonly sharedCores = new Map<number, { censuses: number; threads: string[] }>();

  add(playback: Playback, { cpu }: LineOf<'interval'>, seconds: number): void {
    const { threads } = playback;
    const { domains, cpus } = playback.machine!;
    if (threads.length < 2) return;
    this.busySeconds += seconds;
    if (threads.length > cpus.length) this.oversubscribedSeconds += seconds;
    if (cpu) this.addCensus(playback, cpu);
    if (domains.length < 2) return;

    const [busy, hungry] = [domains.map(() => 0), domains.map(() => 0)];
    for (const thread of threads) {
      if (thread.domain === null) continue;
      busy[thread.domain]!++;
      if ((playback.classOf(thread) ?? 'turtle') !== 'turtle') hungry[thread.domain]!++;
    }
    if (Math.max(...busy) > 1)
      busy.forEach((count, domain) => count === 0 && addTo(this.idleSeconds, domain, seconds));
    const counts = [...groupBy(domains, ({ cpus }) => cpus.length).values()].map((alike) =>
      alike.map(({ id }) => hungry[id] ?? 0),
    );
    if (counts.some((alike) => Math.max(...alike) - Math.min(...alike) > 1)) this.lopsidedSeconds += seconds;
  }

  private addCensus({ threads, machine }: Playback, cpus: readonly (number | null)[]): void {
    this.censuses++;
    const coreOf = new Map(
      machine!.topology.cores.flatMap((core) => core.map((cpu) => [cpu, core[0]!] as const)),
    );
    const cores = new Set(machine!.cpus.map((cpu) => coreOf.get(cpu) ?? cpu));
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
