// A recording's course over time, which only a report draws. Its size does not grow with the job's length.
import { CLASSES } from '../../policy/classes.js';
import type { Line } from '../recording/format.js';
import { Playback, type PlayedThread } from '../recording/playback.js';
import { addTo, getOrAdd } from '../../util/collections.js';
import { Account, PART_NAMES, type Part } from './account.js';
import { shownIntensity } from './intensity-text.js';
import { localityOf, type JobModel, type ProcessTotals } from './job-model.js';
import { Clock, Tally } from './tally.js';

export const SHOWN_CLASSES = [...CLASSES, 'unmeasured'] as const;
export type ShownClass = (typeof SHOWN_CLASSES)[number];

/** A domain and a class, as one key. */
export type Spot = number;
const toSpot = (domain: number, shown: ShownClass): Spot =>
  domain * SHOWN_CLASSES.length + SHOWN_CLASSES.indexOf(shown);
export const domainOfSpot = (spot: Spot): number => Math.floor(spot / SHOWN_CLASSES.length);
export const classOfSpot = (spot: Spot): ShownClass => SHOWN_CLASSES[spot % SHOWN_CLASSES.length]!;

/** Beyond this, threads are drawn as counts and not one by one. */
const MAX_LANES = 40;

export class History {
  readonly clock = new Clock();
  /** Undefined once there are too many threads. */
  lanes: Map<number, { name: string; readonly spots: Tally<Spot> }> | undefined = new Map();
  readonly spots = new Tally<Spot>(this.clock);
  /** By domain: the sum of its threads' intensities, in the unit that is shown. */
  readonly intensity = new Tally<number>(this.clock);
  readonly hotMiB = new Tally<'local' | 'all'>(this.clock);
  /** By the node that they went to. */
  readonly movedBytes = new Tally<number>(this.clock);
  readonly account = new Tally<Part>(this.clock);
  private readonly spotsByProcess = new WeakMap<ProcessTotals, Tally<Spot>>();
  private polledAt = 0;

  constructor(readonly model: JobModel) {}

  get playback(): Playback {
    return this.model.playback;
  }

  spotsOf(process: ProcessTotals): Tally<Spot> {
    return getOrAdd(this.spotsByProcess, process, () => new Tally<Spot>(this.clock));
  }

  onLine(line: Line): void {
    this.model.onLine(line);
    if (line.type === 'interval') this.addInterval(line.t);
    else if (line.type === 'pages')
      this.movedBytes.addAt(Math.min(line.t, this.clock.seconds), line.node, line.bytes);
    else if (line.type === 'account') {
      const parts = new Account().add(line).report?.parts;
      this.clock.advanceTo(line.t);
      for (const name of parts ? PART_NAMES : [])
        this.account.addOver(Math.max(0, line.t - line.seconds), line.t, name, parts![name] / line.seconds);
    }
  }

  private addInterval(to: number): void {
    const [{ playback }, from] = [this, this.polledAt];
    this.clock.advanceTo((this.polledAt = to));
    const [spots, intensities] = [new Map<Spot, number>(), new Map<number, number>()];
    const hot = { all: 0, local: 0 };
    for (const process of playback.processes.values()) {
      const own = new Map<Spot, number>();
      for (const thread of process.threads) {
        if (thread.domain === null) continue;
        const spot = toSpot(thread.domain, thread.class ?? 'unmeasured');
        addTo(own, spot, 1);
        addTo(intensities, thread.domain, shownIntensity(thread.intensity ?? 0, playback.source!.estimate));
        this.laneOf(thread)?.addOver(from, to, spot);
      }
      for (const [spot, threads] of own) {
        this.spotsOf(this.model.totalsOf(process)).addOver(from, to, spot, threads);
        addTo(spots, spot, threads);
      }
      const { hotMiB = 0, local = 0 } = localityOf(process, playback.machine!) ?? {};
      [hot.all, hot.local] = [hot.all + hotMiB, hot.local + hotMiB * local];
    }
    for (const [spot, threads] of spots) this.spots.addOver(from, to, spot, threads);
    for (const [domain, intensity] of intensities) this.intensity.addOver(from, to, domain, intensity);
    if (hot.all > 0)
      for (const key of ['all', 'local'] as const) this.hotMiB.addOver(from, to, key, hot[key]);
  }

  private laneOf({ id, process }: PlayedThread): Tally<Spot> | undefined {
    if (this.lanes?.size === MAX_LANES && !this.lanes.has(id)) this.lanes = undefined;
    const lane =
      this.lanes && getOrAdd(this.lanes, id, () => ({ name: '', spots: new Tally<Spot>(this.clock) }));
    // An exec renames it.
    if (lane) lane.name = process.name;
    return lane?.spots;
  }
}
