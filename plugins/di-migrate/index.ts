// DI-Migrate (section 3.2 of the paper): the placement of Distributed Intensity, with memory following.
// Any change in the order of the threads moves them, and now their pages too.
import { dealAround, spread, type Plugin } from 'dino-numa';

export default {
  apiVersion: 1,
  name: 'di-migrate',
  create: () => ({
    decide: (snapshot) => ({
      placements: spread(snapshot, (threads, bins) =>
        dealAround(
          bins.map(({ residents = [] }) => residents),
          threads.toSorted((a, b) => b.intensity - a.intensity || a.id - b.id),
          bins,
          ({ intensity }) => intensity,
        ),
      ),
      moveMemory: true,
    }),
  }),
} satisfies Plugin;
