// The load of everything else on the host: the time that CPUs were busy, less the job's own.
//
// Two jobs that each made way for the other at once would chase each other for ever. So the load that a policy sees
// changes only when the change has lasted, and rises only when a thread would gain by moving. How long it must last is
// drawn at random and doubles with each change in quick succession, so one job gives way first and the other then stays.
import { addTo, sum } from '../util/collections.js';
import type { Settings } from '../config/options.js';
import { fullness } from '../policy/seats.js';
import { seededRandom } from '../util/random.js';
import type { Machine } from '../topology/machine.js';
import type { Host } from '../host/host.js';
import type { Pins } from './pins.js';
import type { BusyPeriod } from './busy-threads.js';

// In intervals. The wait is from one to three times the patience.
const FIRST_PATIENCE = 4;
const MOST_PATIENCE = 64;
const CALM_AFTER_PATIENCES = 10;
// Less than this share of a CPU is the noise of the kernel's accounting.
const NOISE = 0.25;

/** What a thread is pinned to: a domain, or one CPU. */
interface Place {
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
  private readonly places: readonly Place[];
  private readonly placeOfCpu: ReadonlyMap<number, number>;
  /** Busy threads of others, by place. */
  private counted: readonly number[];
  private samples: number[][] = [];
  private last: Totals | undefined;
  private patience = FIRST_PATIENCE;
  private wait: number | undefined;
  private intervalsSinceChange = Infinity;

  constructor(
    private readonly host: Host,
    machine: Machine,
    private readonly pins: Pins,
    pin: Settings['pin'],
  ) {
    this.places = machine.domains.flatMap(({ cpus, cores }) =>
      pin === 'core'
        ? cpus.map((cpu) => ({ cpuIds: [cpu], cpus: 1, cores: 1 }))
        : { cpuIds: cpus, cpus: cpus.length, cores: cores.length },
    );
    this.placeOfCpu = new Map(this.places.flatMap(({ cpuIds }, place) => cpuIds.map((cpu) => [cpu, place])));
    this.counted = this.places.map(() => 0);
  }

  /** Others' busy threads on these CPUs, which are a domain's or, under `--pin core`, any. */
  on(cpus: readonly number[]): number {
    return sum(new Set(cpus.map((cpu) => this.placeOfCpu.get(cpu)!)), (place) => this.counted[place]!);
  }

  /** Whether the load has changed, but not yet for long enough to be acted on. */
  get isChanging(): boolean {
    const [first, ...later] = [this.counted, ...this.samples].slice(-(this.wait ?? FIRST_PATIENCE));
    return later.some((sample) => sample.some((load, place) => load !== first![place]));
  }

  /** Once an interval. `cpusUsed` is the use of the whole job, of which the periods are the busy part. */
  update(periods: readonly BusyPeriod[], cpusUsed: number): void {
    const placed = new Map<number, number>();
    const own = this.places.map(() => ({ demand: 0, run: 0 }));
    for (const { thread, demand, run } of periods) {
      const pin = this.pins.get(thread);
      const isPlaced = pin?.domain !== undefined;
      const place = this.placeOfCpu.get((isPlaced ? pin.firstCpu : this.host.lastCpu(thread)) ?? -1);
      if (place === undefined) continue;
      if (isPlaced) addTo(placed, place, 1);
      own[place]!.demand += demand;
      own[place]!.run += run;
    }
    const sample = this.sample(own, cpusUsed);
    if (!sample) return;

    this.samples = [...(periods.length > 0 ? this.samples : []), sample].slice(-3 * MOST_PATIENCE);
    // A first placement makes way for all that was there before the job, and has stayed.
    if (placed.size === 0) this.counted = this.lasting(3 * FIRST_PATIENCE, () => 0);
    else this.reconsider(placed, periods[0]!.thread.id);
  }

  private sample(own: readonly { demand: number; run: number }[], cpusUsed: number): number[] | undefined {
    const { host, last } = this;
    const now = { at: host.now(), busySeconds: host.busySeconds(), ownSeconds: host.ownSeconds() };
    this.last = now;
    if (!last) return undefined;
    const seconds = now.at - last.at;
    const busy = this.places.map(
      ({ cpuIds }) =>
        sum(cpuIds, (cpu) => (now.busySeconds.get(cpu) ?? 0) - (last.busySeconds.get(cpu) ?? 0)) / seconds,
    );
    const unexplained = busy.map((cpus, place) => Math.max(0, cpus - own[place]!.run));
    // The total is exact, while a thread that roams has run in more places than the one it is credited to.
    const total = sum(busy, Number) - cpusUsed - (now.ownSeconds - last.ownSeconds) / seconds;
    const scale = Math.min(1, Math.max(0, total) / sum(unexplained, Number) || 0);
    return unexplained.map((cpus, place) => {
      const { demand, run } = own[place]!;
      // Where CPUs are short, others' threads wait as the job's do.
      return cpus * scale < NOISE ? 0 : Math.round(cpus * scale * (run > 0 ? demand / run : 1));
    });
  }

  /** For each place, the load nearest to `usual` that the latest samples allow. */
  private lasting(intervals: number, usual: (place: number) => number): number[] {
    const window = this.samples.slice(-intervals);
    return this.places.map((_, place) => {
      const loads = window.map((sample) => sample[place]!);
      return Math.min(Math.max(usual(place), Math.min(...loads)), Math.max(...loads));
    });
  }

  private reconsider(placed: ReadonlyMap<number, number>, seed: number): void {
    if (++this.intervalsSinceChange > CALM_AFTER_PATIENCES * this.patience) this.patience = FIRST_PATIENCE;
    this.wait ??= Math.round(this.patience * (1 + 2 * seededRandom(seed + this.host.now())()));
    if (this.samples.length < this.wait) return;

    const loads = this.lasting(this.wait, (place) => this.counted[place]!);
    if (loads.every((load, place) => load === this.counted[place])) return;
    const fullnessOf = (place: number, change: number): number =>
      fullness(this.places[place]!, loads[place]! + (placed.get(place) ?? 0) + change);
    const worst = Math.max(...[...placed.keys()].map((place) => fullnessOf(place, -1)));
    const hasRisen = loads.some((load, place) => load > this.counted[place]!);
    if (hasRisen && this.places.every((_, place) => fullnessOf(place, 0) >= worst)) return;

    this.counted = loads;
    this.samples = [];
    this.wait = undefined;
    this.intervalsSinceChange = 0;
    this.patience = Math.min(2 * this.patience, MOST_PATIENCE);
  }
}
