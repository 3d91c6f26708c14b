import type { DataPlacement, SharedData } from 'dino-numa';
import { lowest, type Bin } from './bins.js';
import { expecting, LEAST_GAIN, total, worthOf } from './cost.js';
import type { Change, Nodes } from './nodes.js';

interface Choice {
  readonly placement: DataPlacement;
  /** Where its users were. */
  readonly usersNodes: string;
}

function changesFor(data: SharedData, ids: readonly number[], nodes: Nodes): Change[] {
  const byNode = Object.fromEntries(ids.map((id) => [id, 1 / ids.length]));
  return nodes.usersOf(data).map((occupant) => ({
    occupant,
    bin: occupant.bin,
    ties: nodes.tiesOf(occupant).map((tie) => (tie.data === data ? { ...tie, byNode } : tie)),
  }));
}

/** Interleaved over its users' nodes, or on the one that asks for it most, if either repays. */
function choose(data: SharedData, bins: readonly Bin[], nodes: Nodes): DataPlacement | undefined {
  const users = nodes.usersOf(data);
  const lasted = Math.min(...users.map(({ lastedSeconds }) => lastedSeconds));
  const demandIn = (bin: Bin): number =>
    total(users.keys(), (index) =>
      users[index]!.bin === bin ? users[index]!.hunger * data.users[index]!.share : 0,
    );
  const options = [bins, [lowest(bins, (bin) => -demandIn(bin))!]].flatMap((some) => {
    const ids = some.map(({ node }) => node);
    const bytesFor = ({ node }: Bin): number =>
      (data.bytes / some.length) * (1 - (data.trafficByNode[node] ?? 0));
    const gain = nodes.gainOf(changesFor(data, ids, nodes));
    const worth = worthOf(gain, lasted, total(some, bytesFor) / nodes.bytesPerSecond);
    const fits = some.every((bin) => nodes.hasRoom(bin, bytesFor(bin)));
    return fits && worth > 0 && gain >= LEAST_GAIN * users.length ? { ids, gain, worth } : [];
  });
  const best = lowest(options, ({ worth }) => -worth);
  const what = best?.ids.length === 1 ? 'brings it to its main users' : 'spreads its load';
  return best && { id: data.id, nodes: best.ids, reason: expecting(what, best.gain) };
}

/** A choice stands for as long as the data's users are on the same nodes, so that a move that has begun is finished. */
export class DataPlacer {
  private choices = new Map<number, Choice>();

  place(nodes: Nodes, aboutToGather: ReadonlySet<number>): DataPlacement[] {
    const before = this.choices;
    this.choices = new Map();
    for (const data of nodes.sharedData) {
      const used = new Set(nodes.usersOf(data).map(({ bin }) => bin));
      const bins = nodes.bins.filter((bin) => used.has(bin));
      if (bins.length < 2 || !data.isMovable || aboutToGather.has(data.process)) continue;
      const usersNodes = bins.map(({ node }) => node).join();
      const last = before.get(data.id);
      const placement = last?.usersNodes === usersNodes ? last.placement : choose(data, bins, nodes);
      if (!placement) continue;
      this.choices.set(data.id, { placement, usersNodes });
      for (const { occupant, ties } of changesFor(data, placement.nodes, nodes))
        nodes.setTies(occupant, ties);
    }
    return [...this.choices.values()].map(({ placement }) => placement);
  }
}
