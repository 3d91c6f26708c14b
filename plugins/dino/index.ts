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
import { CLASSES, spread, type Divide, type Plugin, type Thread, type ThreadClass } from 'dino-numa';
import { toCandidates } from './candidates.js';
import { classify } from './classify.js';
import { groupProcesses } from './group.js';
import { layOut } from './layout.js';
import { matchMixes } from './match.js';
import { fill, keep } from './slots.js';

const REASONS = { 'super-devil': 'super-devil slot', devil: 'devil slot', turtle: 'turtle slot' };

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

export default {
  apiVersion: 1,
  name: 'dino',
  create() {
    let classes = new Map<number, ThreadClass>();
    return {
      decide(snapshot) {
        classes = classify(snapshot, classes);
        const isHungry = ({ id }: Thread): boolean => classes.get(id) !== 'turtle';
        const placements = spread(snapshot, divideBy(classes), isHungry).map(({ thread, domain }) => ({
          thread,
          domain,
          reason: REASONS[classes.get(thread)!],
        }));
        return { placements, moveMemory: true };
      },
    };
  },
} satisfies Plugin;
