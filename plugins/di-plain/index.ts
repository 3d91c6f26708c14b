// Distributed Intensity (section 3.1 of the paper): every interval, sort the threads by intensity and deal
// them out from alternate ends. It ignores where threads and their memory are, so it serves as a baseline.
import { deal, spread, type Plugin } from 'dino-numa';

export default {
  apiVersion: 1,
  name: 'di-plain',
  create: () => ({
    decide: (snapshot) => ({
      placements: spread(snapshot, (threads, bins) =>
        deal(
          threads.toSorted((a, b) => b.intensity - a.intensity || a.id - b.id),
          bins,
        ),
      ),
      moveMemory: false,
      ignoreMemory: true,
    }),
  }),
} satisfies Plugin;
