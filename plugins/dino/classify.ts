import { CLASSES, classOf, type ClassRules, type Snapshot, type Thread, type ThreadClass } from 'dino-numa';

function medianClass({ history }: Thread, rules: ClassRules): ThreadClass {
  const median = history.toSorted((a, b) => a - b)[(history.length - 1) >> 1]!;
  return classOf(median, rules);
}

/** Whether enough of the last readings lie on one side of its class, though they may not agree among themselves. */
function isOutvoted({ history }: Thread, held: ThreadClass, rules: ClassRules): boolean {
  let hungrier = 0;
  let quieter = 0;
  for (const intensity of history) {
    const vote = classOf(intensity, rules);
    if (vote === held) continue;
    if (CLASSES.indexOf(vote) < CLASSES.indexOf(held)) hungrier++;
    else quieter++;
  }
  return Math.max(hungrier, quieter) >= rules.votes;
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
