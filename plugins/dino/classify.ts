import { classOf, type ClassRules, type Snapshot, type Thread, type ThreadClass } from 'dino-numa';

function firstClass({ history }: Thread, rules: ClassRules): ThreadClass {
  const median = history.toSorted((a, b) => a - b)[(history.length - 1) >> 1]!;
  return classOf(median, rules);
}

/** The class that has enough of the last readings, if one has. */
function electedClass({ history }: Thread, rules: ClassRules): ThreadClass | undefined {
  let [superDevils, devils] = [0, 0];
  for (const intensity of history) {
    const vote = classOf(intensity, rules);
    if (vote === 'super-devil') superDevils++;
    else if (vote === 'devil') devils++;
  }
  if (superDevils >= rules.votes) return 'super-devil';
  if (devils >= rules.votes) return 'devil';
  return history.length - superDevils - devils >= rules.votes ? 'turtle' : undefined;
}

export function classify(
  snapshot: Snapshot,
  before: ReadonlyMap<number, ThreadClass>,
): Map<number, ThreadClass> {
  const classes = new Map<number, ThreadClass>();
  for (const thread of snapshot.threads) {
    const rules = snapshot.classes;
    classes.set(thread.id, electedClass(thread, rules) ?? before.get(thread.id) ?? firstClass(thread, rules));
  }
  return classes;
}
