// Changes of one or two threads. Each bin keeps its threads in stacks by their load, with the cheapest to move on top.
// Only the tops are tried, so finding a trade takes no longer for more threads.
import { lowest, mayLeave, type Bin, type Level, type Occupant } from './bins.js';
import { expecting, LEAST_GAIN, worthOf } from './cost.js';
import type { Nodes } from './nodes.js';

interface Trade {
  readonly leaver: Occupant;
  readonly to: Bin;
  /** Undefined for a free CPU. */
  readonly partner: Occupant | undefined;
  readonly gain: number;
  readonly worth: number;
}

const STACKS = 10;
const stackOf = ({ load }: Occupant): number => Math.min(Math.floor(load * STACKS), STACKS - 1);

class Market {
  private readonly stacks = new Map<Bin, Occupant[][]>();

  constructor(private readonly level: Level) {}

  /** For each load, the cheapest thread of a bin that may go to the other. */
  offers(from: Bin, to: Bin): Occupant[] {
    const offers: Occupant[] = [];
    for (const stack of this.stacksIn(from)) {
      while (stack.length > 0 && stack.at(-1)!.bin !== from) stack.pop();
      const offer = stack.findLast(({ bin, allowed }) => bin === from && to.isOpenTo(allowed));
      if (offer) offers.push(offer);
    }
    return offers;
  }

  /** The one that is worth most, if any repays its price. A way home needs no gain, and sends nobody from theirs. */
  best(leavers: readonly Occupant[], from: Bin, to: Bin, aim: 'home' | 'gain'): Trade | undefined {
    const { level } = this;
    const needsGain = aim === 'gain';
    const partners: (Occupant | undefined)[] = this.offers(to, from).filter(
      ({ thread }) => needsGain || thread.home !== to.node,
    );
    if (to.crowding(1) <= from.crowding()) partners.unshift(undefined);
    const priceOf = (one: Occupant | undefined, bin: Bin): number =>
      one ? level.priceIn(one, bin) - level.priceIn(one, one.bin) : 0;
    const lossOf = (one: Occupant | undefined, bin: Bin): number =>
      one ? level.distanceCostIn(one, bin) - level.distanceCostIn(one, one.bin) : 0;
    let best: Trade | undefined;
    for (const leaver of leavers) {
      for (const partner of partners) {
        const out = leaver.load;
        const back = partner?.load ?? 0;
        const relief = 2 * (out - back) * (from.weight * (from.load - out) - to.weight * (to.load - back));
        if (
          needsGain &&
          (relief < LEAST_GAIN ||
            out - back < level.resolution + Math.hypot(leaver.doubt, partner?.doubt ?? 0))
        )
          continue;
        const gain = relief - lossOf(leaver, to) - lossOf(partner, from);
        const lasted = Math.min(leaver.lastedSeconds, partner?.lastedSeconds ?? Infinity);
        const worth = worthOf(gain, lasted, priceOf(leaver, to) + priceOf(partner, from));
        if (worth > (best?.worth ?? 0) && (!needsGain || gain >= LEAST_GAIN))
          best = { leaver, to, partner, gain, worth };
      }
    }
    return best;
  }

  make({ leaver, to, partner }: Trade, reason: string, partnersReason: string): void {
    const from = leaver.bin;
    this.move(leaver, to, reason);
    if (partner) this.move(partner, from, partnersReason);
  }

  /** One that is on the move anyway is the cheapest to send on, unless it has reached its memory. */
  private move(occupant: Occupant, to: Bin, reason: string): void {
    const stack = this.stacksIn(to)[stackOf(occupant)]!;
    this.level.move(occupant, to, reason);
    if (occupant.thread.home === to.node) stack.unshift(occupant);
    else stack.push(occupant);
  }

  private stacksIn(bin: Bin): Occupant[][] {
    let stacks = this.stacks.get(bin);
    if (stacks) return stacks;
    stacks = Array.from({ length: STACKS }, (): Occupant[] => []);
    for (const occupant of cheapestFirst(bin, this.level).reverse())
      stacks[stackOf(occupant)]!.push(occupant);
    this.stacks.set(bin, stacks);
    return stacks;
  }
}

/** Those that may leave it, by the hot memory that they have there. */
function cheapestFirst(bin: Bin, level: Level): Occupant[] {
  const bytesHere = ({ thread }: Occupant): number => (thread.home === bin.node ? thread.hotBytes : 0);
  return bin.members.filter((one) => mayLeave(one, level)).sort((a, b) => bytesHere(a) - bytesHere(b));
}

/** Its pages would otherwise follow it to wherever the scheduler happened to put it. */
export function sendHome(level: Nodes): void {
  const market = new Market(level);
  const strays = level.occupants.filter((occupant) => level.isStray(occupant));
  for (const stray of strays.sort((a, b) => b.thread.hotBytes - a.thread.hotBytes)) {
    const home = level.bins.find(({ node }) => node === stray.thread.home);
    if (!home || home === stray.bin || !home.isOpenTo(stray.allowed)) continue;
    const trade = market.best([stray], stray.bin, home, 'home');
    if (trade)
      market.make(
        trade,
        'back to its memory, which then need not move',
        'makes way for a thread whose memory is there',
      );
  }
}

/** Sharing a core costs more than any of the rest, so this does not wait to be repaid. */
export function relieveCrowding(level: Level): void {
  for (const from of level.bins.toSorted((a, b) => b.crowding() - a.crowding())) {
    const isRoomier = (bin: Bin): boolean => bin !== from && bin.crowding(1) < from.crowding();
    if (!level.bins.some(isRoomier)) continue;
    for (const occupant of cheapestFirst(from, level)) {
      const open = level.bins.filter((bin) => isRoomier(bin) && bin.isOpenTo(occupant.allowed));
      const least = Math.min(...open.map((bin) => bin.crowding(1)));
      const to = lowest(open, (bin) =>
        bin.crowding(1) > least
          ? Infinity
          : -worthOf(-2 * occupant.load * bin.pressure, occupant.lastedSeconds, level.priceIn(occupant, bin)),
      );
      if (to) level.move(occupant, to, `${from.name} has too few cores for its threads`);
      if (!level.bins.some(isRoomier)) break;
    }
  }
}

/** From the bin under most pressure to the one under least, until no trade is left that repays. Each lowers the cost, so it ends. */
export function trade(level: Level): void {
  const market = new Market(level);
  const sellers = new Set(level.bins);
  for (let from; (from = lowest(sellers, ({ pressure }) => -pressure));) {
    const { pressure } = from;
    const buyers = level.bins.filter((to) => 2 * (pressure - to.pressure) >= LEAST_GAIN);
    let found: Trade | undefined;
    for (const to of buyers.sort((a, b) => a.pressure - b.pressure))
      if ((found = market.best(market.offers(from, to), from, to, 'gain'))) break;
    if (found) {
      const [relieves, makesWay] = [`relieves ${from.name}`, 'makes way for a hungrier thread'];
      market.make(found, expecting(relieves, found.gain), expecting(makesWay, found.gain));
    } else sellers.delete(from);
  }
}
