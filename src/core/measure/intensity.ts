import type { Settings } from '../settings/options.js';
import { intensityOfFarShare } from '../memory/far-share.js';
import type { Bursts } from '../memory/bursts.js';
import type { MemoryScanner } from '../memory/scanner.js';
import type { Snapshot } from '../../policy/contract.js';
import type { Emit } from '../events.js';
import type { Host } from '../../host/host.js';
import type { JobThread } from '../../host/job.js';
import type { BusyPeriod } from './busy-threads.js';
import { classRules } from './snapshot.js';

/**
 * Gives busy threads their readings, from the counters while those work. Else they are estimates: from register samples,
 * or where there are none from the footprint.
 */
export class IntensityMeter {
  source: Snapshot['source'] = 'counters';

  constructor(
    private readonly host: Host,
    private readonly scanner: MemoryScanner,
    private readonly bursts: () => Bursts | undefined,
    private readonly settings: Settings,
    private readonly emit: Emit,
  ) {
    this.fallBackIfNeeded([]);
    if (this.source === 'counters')
      emit({
        type: 'source',
        source: 'counters',
        detail: host.counters.description,
        classes: classRules(settings, 'counters'),
      });
  }

  measure(periods: readonly BusyPeriod[], now: number): void {
    this.fallBackIfNeeded(periods);
    for (const period of periods) {
      const intensity =
        this.source === 'counters' ? this.host.counters.read(period.thread) : this.estimate(period);
      // When an estimate is withdrawn, discard the readings that came from it.
      if (intensity === undefined && this.source === 'footprint' && period.readings > 0)
        Object.assign(period, { history: [], readings: 0, isMeasured: false, since: now });
      // A thread that hardly ran says nothing about what it does when it runs.
      if (intensity === undefined || period.idleIntervals > 0) continue;
      // A thread whose pages are still under way reads as slower than it will be.
      if (period.assignment.commitment?.isUnderWay && period.readings > 0) continue;
      const history = period.history.slice(Number(period.history.length >= this.settings.classWindow));
      history.push(intensity);
      period.history = history;
      period.readings++;
    }
  }

  whyUnmeasured(thread: JobThread): string {
    return this.source === 'counters'
      ? 'their counters gave no reading'
      : this.scanner.whyUnmeasured(thread.process);
  }

  release(threads: readonly JobThread[]): void {
    for (const thread of threads) this.host.counters.release(thread);
  }

  private estimate(period: BusyPeriod): number | undefined {
    const [{ thread }, bursts] = [period, this.bursts()];
    period.farShare = bursts?.farShareOf(thread);
    if (period.farShare !== undefined) return intensityOfFarShare(period.farShare);
    if (bursts?.isUnreadable(thread) === false) return undefined;
    const footprint = this.scanner.footprintOf(thread);
    if (footprint === undefined) return undefined;
    const note = (text: string): void => this.emit({ type: 'note', text, isDetail: true });
    if (bursts)
      note(`register samples gave no addresses for ${thread.process.name}, so its footprint was used`);
    if (this.scanner.memoryOf(thread.process).hasHugeFootprint)
      note('a footprint in huge pages is only an upper bound: one touch marks a whole page');
    return footprint;
  }

  private fallBackIfNeeded(periods: readonly BusyPeriod[]): void {
    const why = this.settings.counters ? this.host.counters.unusable : 'they are turned off';
    if (this.source === 'footprint' || why === undefined) return;
    this.source = 'footprint';
    this.release(periods.map((period) => period.thread));
    this.emit({
      type: 'source',
      source: 'footprint',
      estimate: this.host.registers && 'registers',
      detail: why,
      classes: classRules(this.settings, 'footprint'),
    });
  }
}
