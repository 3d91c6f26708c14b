// DI-Migrate (section 3.2 of the paper): the placement of Distributed Intensity, with memory following.
// Any change in the order of the threads moves them, and now their pages too.
import { deal, spread, type Plugin, type Thread } from 'dino-numa';

const compare = (a: Thread, b: Thread): number => b.intensity - a.intensity || a.id - b.id;

export default {
  apiVersion: 1,
  name: 'di-migrate',
  create: () => ({
    decide: (snapshot) => ({
      placements: spread(snapshot, (threads, bins) =>
        deal(threads.toSorted(compare), bins, 1, { byBin: bins.map((bin) => bin.residents ?? []), compare }),
      ),
      moveMemory: true,
    }),
  }),
} satisfies Plugin;
