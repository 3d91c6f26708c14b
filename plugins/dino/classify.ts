import { classOf, type ClassRules, type Snapshot, type Thread, type ThreadClass } from 'dino-numa';

function medianClass({ history }: Thread, rules: ClassRules): ThreadClass {
  const median = history.toSorted((a, b) => a - b)[(history.length - 1) >> 1]!;
  return classOf(median, rules);
}

/** Whether enough of the last readings lie on one side of its class, though they may not agree among themselves. */
function isOutvoted({ history }: Thread, held: ThreadClass, rules: ClassRules): boolean {
  // Counted without a call for each reading, which for thousands of threads is most of a decision.
  let devils = 0;
  let superDevils = 0;
  for (let index = 0; index < history.length; index++) {
    if (history[index]! > rules.superDevil) superDevils++;
    else if (history[index]! >= rules.devil) devils++;
  }
  const turtles = history.length - devils - superDevils;
  if (held === 'devil') return Math.max(turtles, superDevils) >= rules.votes;
  return devils + (held === 'turtle' ? superDevils : turtles) >= rules.votes;
}

export function classify(
  { threads, classes: rules }: Snapshot,
  before: ReadonlyMap<number, ThreadClass>,
): Map<number, ThreadClass> {
  const classes = new Map<number, ThreadClass>();
  for (const thread of threads) {
    const held = before.get(thread.id);
    classes.set(thread.id, held && !isOutvoted(thread, held, rules) ? held : medianClass(thread, rules));
  }
  return classes;
}
