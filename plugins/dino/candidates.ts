import { CLASSES, type Bin, type Thread, type ThreadClass } from 'dino-numa';

/** A thread as one division sees it. Bins and classes are indexes into `bins` and `CLASSES`. */
export interface Candidate {
  readonly thread: Thread;
  readonly classIndex: number;
  /** The bin that it can have without moving memory. */
  readonly start: number | undefined;
  /** The bin that it runs in. */
  readonly current: number | undefined;
  /** Its hot memory, on a logarithmic scale. */
  readonly step: number;
}

// Sizes within 2% count as equal, which lets a counting sort order them.
const STEPS_PER_DOUBLING = 32;
const sizeStep = (thread: Thread): number =>
  Math.round(Math.log2(1 + thread.hotBytes / 2 ** 20) * STEPS_PER_DOUBLING);

const costOfStep: number[] = [];

/** What taking it out of its start bin costs, in MiB to move. */
export const costOf = ({ step }: Candidate): number =>
  (costOfStep[step] ??= 2 ** (step / STEPS_PER_DOUBLING));

/**
 * The threads, costliest to move first. One that already runs in its start bin counts double, since sizes from samples
 * are rough. Equals come from each domain in turn, so that those that stay are spread over a node's caches.
 */
export function toCandidates(
  threads: readonly Thread[],
  classes: ReadonlyMap<number, ThreadClass>,
  bins: readonly Bin[],
): Candidate[] {
  const binOfDomain: number[] = [];
  bins.forEach((bin, index) => bin.domains.forEach(({ id }) => (binOfDomain[id] = index)));
  const binOfNode = new Map<number | null, number>(bins.map((bin, index) => [bin.node, index]));
  const binsAreNodes = binOfNode.size === bins.length;

  const byTurn: Thread[][] = [];
  const turns: number[] = [];
  for (const thread of threads) {
    const kind = thread.domain * CLASSES.length + CLASSES.indexOf(classes.get(thread.id)!);
    (byTurn[(turns[kind] = (turns[kind] ?? -1) + 1)] ??= []).push(thread);
  }

  const byCost: Candidate[][] = [];
  for (const thread of ([] as Thread[]).concat(...byTurn)) {
    const current = binOfDomain[thread.domain];
    const home = binsAreNodes && !thread.placed ? binOfNode.get(thread.home) : undefined;
    const start = home ?? current;
    const step = sizeStep(thread);
    const classIndex = CLASSES.indexOf(classes.get(thread.id)!);
    (byCost[step + (start === current ? STEPS_PER_DOUBLING : 0)] ??= []).push({
      thread,
      classIndex,
      start,
      current,
      step,
    });
  }
  // Quicker than flat().
  return ([] as Candidate[]).concat(...byCost.filter(Boolean).reverse());
}
