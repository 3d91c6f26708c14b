import type { Placement } from 'dino-numa';
import { Bin, lowest, type Level, type Occupant } from './bins.js';
import { cacheWeight, REFILL_SECONDS } from './cost.js';
import { relieveCrowding, trade } from './trades.js';

/** Spreads a node's threads over its domains, between which no page has to move. */
export function placeInCaches({ domains, members: occupants }: Bin, resolution: number): Placement[] {
  const bins = domains.map((domain) => new Bin([domain], cacheWeight([domain]), `cache ${domain.id}`));
  const idOf = (bin: Bin): number => bin.domains[0]!.id;
  const binOfDomain = new Map(bins.map((bin) => [idOf(bin), bin]));
  const level: Level = {
    bins,
    binOfDomain,
    resolution,
    priceIn: ({ thread }, bin) => (thread.domain === idOf(bin) ? 0 : REFILL_SECONDS),
    distanceCostIn: () => 0,
    move(occupant, bin, reason) {
      bin.take(occupant);
      // Why it has changed node says more.
      occupant.reason ??= reason;
    },
  };

  const newcomers: Occupant[] = [];
  for (const occupant of occupants) {
    occupant.load = occupant.hunger;
    const bin = binOfDomain.get(occupant.thread.domain);
    if (bin?.isOpenTo(occupant.allowed)) bin.add(occupant);
    else newcomers.push(occupant);
  }
  const choiceOf = ({ allowed }: Occupant): number => Math.min(allowed?.length ?? Infinity, bins.length);
  for (const occupant of newcomers.sort((a, b) => choiceOf(a) - choiceOf(b) || b.load - a.load)) {
    const open = bins.filter((bin) => bin.isOpenTo(occupant.allowed));
    const least = Math.min(...open.map((bin) => bin.crowding(1)));
    (lowest(open, (bin) => (bin.crowding(1) > least ? Infinity : bin.pressure)) ?? bins[0]!).add(occupant);
  }
  relieveCrowding(level);
  trade(level);
  return occupants.map(({ thread, bin, reason }) => ({
    thread: thread.id,
    domain: idOf(bin),
    reason: idOf(bin) === thread.domain ? undefined : reason,
  }));
}
