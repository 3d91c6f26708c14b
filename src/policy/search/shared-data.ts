// Places data whose users remain on several nodes: interleaved over those, or on the one that uses it most.
import { addTo, minBy, sum } from '../../util/collections.js';
import { formatPercent } from '../../util/units.js';
import type { DataPlacement, SharedData, Thread } from '../contract.js';
import type { Bin } from './bins.js';
import type { Nodes } from './nodes.js';
import { LEAST_GAIN, type AppetiteOf } from './weights.js';

/** Of the accesses to it. A sample of them shows no smaller loss for sure. */
const MOST_LOCALITY_LOST = 0.05;

interface User {
  readonly thread: Thread;
  readonly bin: Bin;
}

function choose(
  data: SharedData,
  users: readonly User[],
  nodes: Nodes,
  appetiteOf: AppetiteOf,
): DataPlacement | undefined {
  const demands = new Map<Bin, number>();
  const otherLoads = new Map(nodes.bins.map((bin) => [bin, bin.load]));
  users.forEach(({ thread, bin }, index) => {
    const own = appetiteOf(thread).hunger * data.users[index]!.share;
    addTo(demands, bin, own);
    for (const other of nodes.bins)
      addTo(otherLoads, other, -own * (thread.trafficByNode?.[other.node] ?? 0));
  });
  const demand = sum(demands.values(), Number);
  const horizonSeconds = Math.min(...users.map(({ thread }) => appetiteOf(thread).horizonSeconds));
  const shareNow = ({ node }: Bin): number => data.trafficByNode[node] ?? 0;

  const usersBins = nodes.bins.filter((bin) => demands.has(bin));
  const options = [usersBins, [minBy(usersBins, (bin) => -demands.get(bin)!)!]].flatMap((bins) => {
    const change = (bin: Bin): number => Number(bins.includes(bin)) / bins.length - shareNow(bin);
    const gain = -sum(nodes.bins, (bin) => {
      const load = demand * change(bin);
      const remote = sum(demands, ([from, own]) => own * change(bin) * nodes.distance(from, bin.node));
      return (
        bin.controllerWeight * load * (load + 2 * (otherLoads.get(bin)! + demand * shareNow(bin))) + remote
      );
    });
    const bytesFor = (bin: Bin): number => (data.bytes / bins.length) * (1 - shareNow(bin));
    const price = sum(bins, bytesFor) / nodes.bytesPerSecond / horizonSeconds;
    const worth = gain - price - 2 * LEAST_GAIN * users.length;
    const isAsLocal = sum(users, ({ bin }) => change(bin)) >= -MOST_LOCALITY_LOST * users.length;
    const fits = bins.every((bin) => bytesFor(bin) <= Math.max(0, bin.freeBytes));
    return worth > 0 && isAsLocal && fits ? { bins, gain, worth } : [];
  });
  const best = minBy(options, ({ worth }) => -worth);
  if (!best) return undefined;
  const what = best.bins.length === 1 ? 'brings it to its main users' : 'spreads its load';
  const saved = formatPercent(best.gain / (best.gain + users.length));
  return {
    id: data.id,
    nodes: best.bins.map(({ node }) => node),
    reason: `${what}, expected to save ${saved} of their time`,
  };
}

/** A choice stands for as long as the data's users are on the same nodes, so that a move that has begun is finished. */
export class DataPlacer {
  private choices = new Map<number, { placement: DataPlacement; usersNodes: string }>();

  place(sharedData: readonly SharedData[], nodes: Nodes, appetiteOf: AppetiteOf): DataPlacement[] {
    const before = this.choices;
    this.choices = new Map();
    if (sharedData.length === 0) return [];
    const byId = new Map<number, User>();
    for (const { threads, position } of nodes.pieces)
      threads.forEach((thread, index) => byId.set(thread.id, { thread, bin: position!.bins[index]! }));
    for (const data of sharedData) {
      const users = data.users.map(({ thread }) => byId.get(thread)!);
      const used = nodes.bins.filter((bin) => users.some((user) => user.bin === bin));
      if (used.length < 2 || !data.isMovable) continue;
      const usersNodes = used.map(({ node }) => node).join();
      const last = before.get(data.id);
      const placement =
        last?.usersNodes === usersNodes ? last.placement : choose(data, users, nodes, appetiteOf);
      if (placement) this.choices.set(data.id, { placement, usersNodes });
    }
    return [...this.choices.values()].map(({ placement }) => placement);
  }
}
