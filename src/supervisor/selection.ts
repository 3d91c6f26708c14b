import type { Emit } from './events.js';
import type { Host, JobProcess } from './host.js';
import { ALWAYS_LEFT_ALONE, programMatcher } from './leave-alone.js';
import type { Spell } from './roster.js';

// Beyond this many, dino's own cost would no longer be negligible.
const MOST_THREADS = 4096;

function limitFor(spells: readonly Spell[], { threads, processes }: Host['capacity']): number {
  const hasTooManyProcesses =
    spells.length > processes && new Set(spells.map(({ process }) => process)).size > processes;
  return Math.min(MOST_THREADS, threads, hasTooManyProcesses ? processes : Infinity);
}

/** Which of the busy threads this supervisor manages. */
export class Selection {
  /** Those that are measured and placed. */
  managed: ReadonlySet<Spell> = new Set();
  /** Those too that it leaves alone, but not those of another supervisor. */
  own: readonly Spell[] = [];
  private readonly isLeftAlone: (process: JobProcess) => boolean;

  constructor(
    private readonly host: Host,
    leaveAlone: readonly string[],
    private readonly emit: Emit,
  ) {
    this.isLeftAlone = programMatcher([...ALWAYS_LEFT_ALONE, ...leaveAlone]);
  }

  /** Returns those that are managed no more. */
  update(busy: readonly Spell[]): Spell[] {
    const within = this.busiest(busy.filter((spell) => !this.isLeftAlone(spell.process)));
    const others = new Set(within.filter((spell) => !this.host.claim(spell.process)));
    if (others.size > 0)
      this.emit({
        type: 'delegated',
        text: 'some processes had a supervisor of their own, and were left to it',
      });
    const before = this.managed;
    this.own = others.size > 0 ? busy.filter((spell) => !others.has(spell)) : busy;
    this.managed = new Set(within.filter((spell) => !others.has(spell)));
    return [...before].filter((spell) => !this.managed.has(spell));
  }

  /** One that is managed gives way only to one twice as busy, or each would be measured anew for ever. */
  private busiest(spells: Spell[]): Spell[] {
    const limit = limitFor(spells, this.host.capacity);
    if (spells.length <= limit) return spells;
    const remedy = limit < MOST_THREADS ? '; raise the hard limit of ulimit -n for more' : '';
    this.emit({ type: 'note', text: `only the ${limit} busiest threads were managed${remedy}` });
    const worth = (spell: Spell): number =>
      ((spell.thread.runSeconds - spell.runSecondsBefore) / spell.intervals) *
      (this.managed.has(spell) ? 2 : 1);
    return spells.sort((a, b) => worth(b) - worth(a)).slice(0, limit);
  }
}
