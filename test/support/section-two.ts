import { PLACEMENTS } from '../../src/tools/experiments/placements.js';
import { MACHINES } from '../../src/tools/simulator/machines.js';
import { ContentionModel, type Hardware, type MissCurve } from '../../src/tools/simulator/model.js';

/** Streaming programs like the paper's: a devil is above 15 misses per 1000 instructions, and a soft one above 2. */
export const REFERENCE = {
  devil: [27, 24, 23, 22],
  'soft devil': [9, 8, 7.7, 7.3],
  turtle: [0.2, 0.1, 0.1, 0.1],
};

export const runnerOf = (curve: MissCurve, domain: number, node: number) => ({
  domain,
  curve,
  accessShares: [0, 1, 2, 3].map((other) => Number(other === node)),
  activeShare: 1,
  misses: 0,
  speed: 0,
});

/** A target's time in each of the eight placements on the paper's machine, against three devils, over its time in the first. */
export function timesInPlacements(target: MissCurve, hardware: Hardware = MACHINES.opteron().hardware) {
  const side = { home: 0, away: 1 };
  const speeds = PLACEMENTS.map(({ memory, competitors, competitorMemory }) => {
    const runners = [
      runnerOf(target, 0, side[memory]),
      ...[1, 2, 3].map(() => runnerOf(REFERENCE.devil, side[competitors], side[competitorMemory])),
    ];
    new ContentionModel(MACHINES.opteron().machine, hardware).settle(runners);
    return runners[0]!.speed;
  });
  return speeds.map((speed) => speeds[0]! / speed);
}
