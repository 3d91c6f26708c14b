// traffic gives the shared search each thread's own intensity, where dino gives it a class. A move must repay its
// price several times in the time that its threads have behaved as they do now, so a large one waits for more evidence.
import { Search, type Appetite, type Plugin, type Thread } from 'dino-numa';
import { Behaviours } from './behaviour.js';

const TIMES_TO_REPAY = 4;
/** However steady its readings are, a source tells a thread's hunger no more exactly than this. */
const LEAST_DOUBT = { counters: 0.025, footprint: 0.06 };

export default {
  apiVersion: 1,
  name: 'traffic',
  create() {
    const [behaviours, search] = [new Behaviours(), new Search()];
    return {
      decide(snapshot) {
        const known = behaviours.update(snapshot);
        const appetiteOf = ({ id }: Thread): Appetite => {
          const { hunger, doubt, since } = known.get(id)!;
          const horizonSeconds = (snapshot.seconds - since) / TIMES_TO_REPAY;
          return { hunger, doubt: Math.max(doubt, LEAST_DOUBT[snapshot.source]), horizonSeconds };
        };
        return search.plan(snapshot, appetiteOf);
      },
    };
  },
} satisfies Plugin;
