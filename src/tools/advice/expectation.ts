import { withCurrentHardware } from '../simulator/machines.js';
import { ContentionModel, CURVE_BYTES } from '../simulator/model.js';
import { ASSUMED_MISSES } from '../simulator/replay.js';
import type { Machine } from '../../host/topology/machine.js';
import { mean } from '../../util/collections.js';
import type { Assignment } from './assign.js';
import type { RecordedThread } from './recorded-job.js';

/** The fraction of their time that the memory-intensive threads save, on the simulator's model, with all memory local. */
export function modelledSaving({ seats, start }: Assignment, machine: Machine): number {
  const { hardware } = withCurrentHardware('', machine);
  const threads = [...seats.keys()];
  const timeOf = (domainOf: (thread: RecordedThread) => number): number => {
    const model = new ContentionModel(machine, hardware);
    const runners = threads.map((thread) => {
      const misses = ASSUMED_MISSES.quiet + thread.hunger * (ASSUMED_MISSES.hungry - ASSUMED_MISSES.quiet);
      const domain = domainOf(thread);
      const accessShares = Array.from({ length: model.nodes }, (_, node) =>
        Number(node === model.nodeOf(domain)),
      );
      return {
        domain,
        curve: CURVE_BYTES.map(() => misses),
        accessShares,
        activeShare: 1,
        misses: 0,
        speed: 0,
      };
    });
    model.settle(runners);
    return mean(runners.flatMap(({ speed }, at) => (threads[at]!.isHungry ? 1 / speed : [])));
  };
  return (
    1 - timeOf((thread) => seats.get(thread)!.domain) / timeOf((thread) => start.domains.get(thread)!) || 0
  );
}
