import type { Settings } from '../config/options.js';
import type { MemorySurvey } from '../memory/survey.js';
import type { Snapshot } from '../policy/contract.js';
import type { Emit } from './events.js';
import type { Counters, JobThread } from './host.js';
import type { Spell } from './roster.js';
import { classRules } from './snapshot.js';

/** Gives busy threads their readings, from the counters while those work and else from the footprint. */
export class IntensityMeter {
  source: Snapshot['source'] = 'counters';

  constructor(
    private readonly counters: Counters,
    private readonly survey: MemorySurvey,
    private readonly settings: Settings,
    private readonly emit: Emit,
  ) {
    this.fallBackIfNeeded([]);
    if (this.source === 'counters')
      emit({
        type: 'source',
        source: 'counters',
        detail: counters.description,
        classes: classRules(settings, 'counters'),
      });
  }

  measure(spells: readonly Spell[]): void {
    this.fallBackIfNeeded(spells);
    for (const spell of spells) {
      const intensity =
        this.source === 'counters' ? this.counters.read(spell.thread) : this.survey.footprintOf(spell.thread);
      // A thread that hardly ran says nothing about what it does when it runs.
      if (intensity === undefined || spell.idleIntervals > 0) continue;
      spell.history = [...spell.history, intensity].slice(-this.settings.classWindow);
      spell.readings++;
    }
  }

  whyUnmeasured(thread: JobThread): string {
    return this.source === 'counters'
      ? 'their counters gave no reading'
      : this.survey.whyUnmeasured(thread.process);
  }

  release(threads: readonly JobThread[]): void {
    for (const thread of threads) this.counters.release(thread);
  }

  private fallBackIfNeeded(spells: readonly Spell[]): void {
    const why = this.settings.counters ? this.counters.unusable : 'they are turned off';
    if (this.source === 'footprint' || why === undefined) return;
    this.source = 'footprint';
    this.release(spells.map((spell) => spell.thread));
    this.emit({
      type: 'source',
      source: 'footprint',
      detail: why,
      classes: classRules(this.settings, 'footprint'),
    });
  }
}
