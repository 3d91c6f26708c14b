// traffic weighs each move. Its unit is one thread's time, and a thread's hunger is the share of that which it would
// spend waiting for idle, local memory. In each second, a placement loses:
//
//   contention  for each thread, its hunger times the hunger of the others at the same controller, and in the same cache
//   distance    for each thread, the part of its hunger that other nodes serve, by how far away they are
//
// A change has a price, once: the time that its pages take to move, and that the threads take to fill their new caches.
// It is made only if its gain would have repaid that several times in the time that those threads have behaved as they do.
//
// From the placement that exists, and first over the nodes and then over the caches of each:
//
//   seat     a thread that has wandered goes back to its memory, and none shares a core while another core is idle
//   gather   threads that cannot be parted change node together, and those that share data come together if they fit
//   trade    a hungry thread changes places with a quieter one, or takes a free CPU
//   stripe   data whose users remain on several nodes is interleaved over those, or put on the one that uses it most
import type { Plugin } from 'dino-numa';
import { Behaviours } from './behaviour.js';
import { placeInCaches } from './caches.js';
import { Nodes } from './nodes.js';
import { moveProcesses } from './processes.js';
import { DataPlacer } from './shared-data.js';
import { relieveCrowding, sendHome, trade } from './trades.js';

export default {
  apiVersion: 1,
  name: 'traffic',
  create() {
    const [behaviours, dataPlacer] = [new Behaviours(), new DataPlacer()];
    return {
      decide(snapshot) {
        const nodes = new Nodes(snapshot, behaviours.update(snapshot));
        sendHome(nodes);
        relieveCrowding(nodes);
        const aboutToGather = moveProcesses(nodes);
        trade(nodes);
        const sharedData = dataPlacer.place(nodes, aboutToGather);
        const placements = nodes.bins.flatMap((node) => placeInCaches(node, nodes.resolution));
        return { placements, moveMemory: true, sharedData };
      },
    };
  },
} satisfies Plugin;
