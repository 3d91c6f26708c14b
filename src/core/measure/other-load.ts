// The load of everything else on the host: the time that CPUs were busy, less the job's own.
//
// Two jobs that each made way for the other at once would chase each other for ever. So the load that a policy sees
// changes only when the change has lasted, and rises only when a thread would gain by moving. How long it must last is
// drawn at random and doubles with each change in quick succession, so one job gives way first and the other then stays.
import type { Host } from '../../host/host.js';
import type { Machine } from '../../host/topology/machine.js';
import { fullness } from '../../policy/seats.js';
import { addTo, sum } from '../../util/collections.js';
import { seededRandom } from '../../util/random.js';
import type { Settings } from '../settings/options.js';
import { OTHER_LOAD_NOISE_CPUS } from '../tunables.js';
import type { BusyPeriod } from './busy-threads.js';

// A change must last for one to three times the patience.
const FIRST_PATIENCE_INTERVALS = 4;
const MOST_PATIENCE_INTERVALS = 64;
const CALM_AFTER_PATIENCES = 10;

/** What a thread is pinned to: a domain, or one CPU. */
interface Target {
  readonly cpuIds: readonly number[];
  readonly cpus: number;
  readonly cores: number;
}

interface Totals {
  readonly at: number;
  readonly busySeconds: ReadonlyMap<number, number>;
  readonly ownSeconds: number;
}

export class OtherLoad {
  private readonly targets: readonly Target[];
  private readonly targetOfCpu: ReadonlyMap<number, number>;
  /** Busy threads of others, by target. */
  private counted: readonly number[];
  private samples: number[][] = [];
  private last: Totals | undefined;
  private patience = FIRST_PATIENCE_INTERVALS;
  private wait: number | undefined;
  private intervalsSinceChange = Infinity;

  constructor(
    private readonly host: Host,
    machine: Machine,
    readonly unit: Settings['pin'],
  ) {
    this.targets = machine.domains.flatMap(({ cpus, cores }) =>
      unit === 'core'
        ? cpus.map((cpu) => ({ cpuIds: [cpu], cpus: 1, cores: 1 }))
        : { cpuIds: cpus, cpus: cpus.length, cores: cores.length },
    );
    this.targetOfCpu = new Map(
      this.targets.flatMap(({ cpuIds }, target) => cpuIds.map((cpu) => [cpu, target])),
    );
    this.counted = this.targets.map(() => 0);
  }

  /** Others' busy threads on these CPUs, which are a domain's or, under `--pin core`, any. */
  on(cpus: readonly number[]): number {
    return sum(new Set(cpus.map((cpu) => this.targetOfCpu.get(cpu)!)), (target) => this.counted[target]!);
  }

  /** Once an interval. `cpusUsed` is the use of the whole job, of which the periods are the busy part. */
  update(periods: readonly BusyPeriod[], cpusUsed: number): void {
    const placed = new Map<number, number>();
    const own = this.targets.map(() => ({ demand: 0, run: 0 }));
    for (const period of periods) {
      const { cpu = -1, demand, run } = period;
      const target = this.targetOfCpu.get(cpu);
      if (target === undefined) continue;
      if (period.assignment.domain !== undefined) addTo(placed, target, 1);
      own[target]!.demand += demand;
      own[target]!.run += run;
    }
    const sample = this.sample(own, cpusUsed);
    if (!sample) return;

    this.samples = [...(periods.length > 0 ? this.samples : []), sample].slice(-3 * MOST_PATIENCE_INTERVALS);
    // A first placement makes way for all that was there before the job, and has stayed.
    if (placed.size === 0) this.counted = this.lasting(3 * FIRST_PATIENCE_INTERVALS, () => 0);
    else this.reconsider(placed, periods[0]!.thread.id);
  }

  private sample(own: readonly { demand: number; run: number }[], cpusUsed: number): number[] | undefined {
    const { host, last } = this;
    const now = { at: host.now(), busySeconds: host.busySeconds(), ownSeconds: host.ownSeconds() };
    this.last = now;
    if (!last) return undefined;
    const seconds = now.at - last.at;
    const busy = this.targets.map(
      ({ cpuIds }) =>
        sum(cpuIds, (cpu) => (now.busySeconds.get(cpu) ?? 0) - (last.busySeconds.get(cpu) ?? 0)) / seconds,
    );
    const unexplained = busy.map((cpus, target) => Math.max(0, cpus - own[target]!.run));
    // The total is exact, while a thread that roams has run in more targets than the one it is credited to.
    const total = sum(busy, Number) - cpusUsed - (now.ownSeconds - last.ownSeconds) / seconds;
    const scale = Math.min(1, Math.max(0, total) / sum(unexplained, Number) || 0);
    return unexplained.map((cpus, target) => {
      const { demand, run } = own[target]!;
      // Where CPUs are short, others' threads wait as the job's do.
      return cpus * scale < OTHER_LOAD_NOISE_CPUS
        ? 0
        : Math.round(cpus * scale * (run > 0 ? demand / run : 1));
    });
  }

  /** For each target, the load nearest to `usual` that the latest samples allow. */
  private lasting(intervals: number, usual: (target: number) => number): number[] {
    const window = this.samples.slice(-intervals);
    return this.targets.map((_, target) => {
      const loads = window.map((sample) => sample[target]!);
      return Math.min(Math.max(usual(target), Math.min(...loads)), Math.max(...loads));
    });
  }

  private reconsider(placed: ReadonlyMap<number, number>, seed: number): void {
    if (++this.intervalsSinceChange > CALM_AFTER_PATIENCES * this.patience)
      this.patience = FIRST_PATIENCE_INTERVALS;
    this.wait ??= Math.round(this.patience * (1 + 2 * seededRandom(seed + this.host.now())()));
    if (this.samples.length < this.wait) return;

    const loads = this.lasting(this.wait, (target) => this.counted[target]!);
    if (loads.every((load, target) => load === this.counted[target])) return;
    const fullnessOf = (target: number, change: number): number =>
      fullness(this.targets[target]!, loads[target]! + (placed.get(target) ?? 0) + change);
    const worst = Math.max(...[...placed.keys()].map((target) => fullnessOf(target, -1)));
    const hasRisen = loads.some((load, target) => load > this.counted[target]!);
    if (hasRisen && this.targets.every((_, target) => fullnessOf(target, 0) >= worst)) return;

    this.counted = loads;
    this.samples = [];
    this.wait = undefined;
    this.intervalsSinceChange = 0;
    this.patience = Math.min(2 * this.patience, MOST_PATIENCE_INTERVALS);
  }
}
