// DINO (section 3.3 of the paper) spreads classes of threads, not threads, so that most intervals move nothing.
//
//   classify  a thread is a turtle, a devil or a super-devil, and changes class only on lasting evidence
//   layout    deal the classes over the bins: each bin gets a mix of slots, round the threads that cannot leave it
//   match     bins of one size may trade mixes, to fit what they already hold
//   keep      a thread stays if its bin has a slot of its class; those with the most hot memory choose first
//   fill      the others take the free slots of their class
//   group     threads of one class swap places to bring a process together
//
// The steps run over the nodes and then inside each node. All are linear in the number of threads.
//
// The paper has only threads that are free to go anywhere with all their memory, on a machine of their own. Any other
// job goes to the shared search, with a hunger for each class, and so does a newcomer among placed threads. So does a
// layout that would not gain by the search's cost, unless it is the first and comes from counters.
import {
  CLASSES,
  gainOf,
  Search,
  spread,
  type Appetite,
  type Divide,
  type Plugin,
  type Snapshot,
  type Thread,
  type ThreadClass,
} from 'dino-numa';
import { toCandidates } from './candidates.js';
import { classify } from './classify.js';
import { groupProcesses } from './group.js';
import { layOut } from './layout.js';
import { matchMixes } from './match.js';
import { fill, keep } from './slots.js';

/** A class is taken to last. So the price of a move chooses who moves, and seldom whether. */
const HORIZON_SECONDS = 600;
/** A thread near a threshold falls into either class by chance, so a small gain from its class is likely to be none. */
const DOUBT = 0.06;

const appetite = (hunger: number, reason: string): Appetite => ({
  hunger,
  doubt: DOUBT,
  horizonSeconds: HORIZON_SECONDS,
  reason,
});
const APPETITES: Record<ThreadClass, Appetite> = {
  'super-devil': appetite(1, 'super-devil slot'),
  devil: appetite(0.7, 'devil slot'),
  turtle: appetite(0, 'turtle slot'),
};

const divideBy =
  (classes: ReadonlyMap<number, ThreadClass>): Divide =>
  (threads, bins, perCore) => {
    const candidates = toCandidates(threads, classes, bins);
    const residents = bins.map(
      (bin) => bin.residents?.map(({ id }) => CLASSES.indexOf(classes.get(id)!)) ?? [],
    );
    const mixes = matchMixes(layOut(candidates, bins, perCore, residents), bins, candidates, residents);
    const { slots, displaced } = keep(mixes, candidates);
    // A placement that already has the wanted mixes is never disturbed for the sake of grouping.
    if (displaced.length > 0) {
      fill(slots, displaced);
      groupProcesses(slots);
    }
    return slots.map((bin) => bin.map((slot) => slot.thread!));
  };

function isPapersCase({ threads, domains, sharedData = [] }: Snapshot): boolean {
  const isFree = ({ allowedDomains, fixedByNode }: Thread): boolean => !allowedDomains && !fixedByNode;
  return (
    domains.every(({ otherLoad }) => otherLoad === 0) &&
    threads.every(isFree) &&
    threads.every(({ placed }) => placed === threads[0]!.placed) &&
    sharedData.length === 0
  );
}

export default {
  apiVersion: 1,
  name: 'dino',
  create() {
    const search = new Search();
    let classes = new Map<number, ThreadClass>();
    const appetiteOf = ({ id }: Pick<Thread, 'id'>): Appetite => APPETITES[classes.get(id)!];
    return {
      decide(snapshot) {
        classes = classify(snapshot, classes);
        if (!isPapersCase(snapshot)) return search.plan(snapshot, appetiteOf);

        const layout = spread(snapshot, divideBy(classes), (thread) => appetiteOf(thread).hunger > 0);
        const isTrusted = snapshot.source === 'counters' && !snapshot.threads.some(({ placed }) => placed);
        if (!isTrusted && gainOf(layout, snapshot, appetiteOf) < 0) return search.plan(snapshot, appetiteOf);
        const placements = layout.map(({ thread, domain }) => ({
          thread,
          domain,
          reason: appetiteOf({ id: thread }).reason,
        }));
        return { placements, moveMemory: true };
      },
    };
  },
} satisfies Plugin;
