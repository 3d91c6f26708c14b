// Moves of whole processes: one whose threads cannot be parted, to a node under less pressure, and one whose threads
// share data from several nodes, to one of those. The quietest threads there make way, and take the CPUs that it leaves.
import { lowest, mayLeave, type Bin, type Occupant } from './bins.js';
import { expecting, LEAST_GAIN, total, worthOf } from './cost.js';
import type { Change, Nodes, Tie } from './nodes.js';

/** Threads that change node at once: a process, or one thread that is free to go alone. */
interface Party {
  readonly members: readonly Occupant[];
  readonly meanHunger: number;
}

interface Move {
  readonly changes: readonly Change[];
  readonly gain: number;
  readonly worth: number;
}

const partyOf = (members: readonly Occupant[]): Party => ({
  members,
  meanHunger: total(members, ({ hunger }) => hunger) / members.length,
});
const domainsWithAll = ({ thread, allowed }: Occupant): readonly number[] | null =>
  thread.togetherDomains ?? thread.gatherDomains ?? allowed;
const mayGo = ({ members }: Party, bin: Bin): boolean =>
  members.every((member) => bin.isOpenTo(domainsWithAll(member)));
const isOn = ({ members }: Party, bin: Bin): boolean => members.every((member) => member.bin === bin);

function processesOf({ occupants }: Nodes): Party[] {
  const processes = new Map<number, Occupant[]>();
  for (const { thread } of occupants)
    if (thread.togetherDomains ?? thread.gatherDomains) processes.set(thread.process, []);
  for (const occupant of occupants) processes.get(occupant.thread.process)?.push(occupant);
  return [...processes.values()].map(partyOf);
}

class ProcessMover {
  private readonly processIds: ReadonlySet<number>;
  private readonly evictable = new Map<Bin, Party[]>();

  constructor(
    private readonly nodes: Nodes,
    private readonly processes: readonly Party[],
  ) {
    this.processIds = new Set(processes.map(({ members }) => members[0]!.thread.process));
  }

  /** Only threads below `mostHunger` make way. Undefined if it does not fit. */
  weigh(party: Party, to: Bin, mostHunger: number): Move | undefined {
    const { nodes } = this;
    const comers = party.members.filter(({ bin }) => bin !== to);
    const vacated = new Map<Bin, number>();
    for (const { bin } of comers) vacated.set(bin, (vacated.get(bin) ?? 0) + 1);
    const mostCrowding = Math.max(to.crowding(), Math.min(...comers.map(({ bin }) => bin.crowding())));
    const changes = this.changesFor(party, to);
    let more = comers.length;
    for (const other of to.crowding(more) > mostCrowding ? this.evictableIn(to) : []) {
      if (other.meanHunger > mostHunger || to.crowding(more) <= mostCrowding) break;
      if (other.members[0]!.bin !== to) continue;
      const { length } = other.members;
      const [bin, seats] = [...vacated].find(([left, free]) => free >= length && mayGo(other, left)) ?? [];
      if (!bin) continue;
      vacated.set(bin, seats! - length);
      changes.push(...this.changesFor(other, bin));
      more -= length;
    }
    const bytes = total(party.members, (member) => nodes.bytesToBring(member, to));
    if (to.crowding(more) > mostCrowding || !nodes.hasRoom(to, bytes)) return undefined;

    const gain = nodes.gainOf(changes);
    const lasted = Math.min(...changes.map(({ occupant }) => occupant.lastedSeconds));
    // Data that its users share from several nodes stays where it is unless they gather.
    const priceOfStaying = (one: Occupant): number =>
      one.thread.gatherDomains ? 0 : nodes.priceIn(one, one.bin);
    const price = total(
      changes,
      ({ occupant, bin }) => nodes.priceIn(occupant, bin) - priceOfStaying(occupant),
    );
    return gain >= LEAST_GAIN * comers.length
      ? { changes, gain, worth: worthOf(gain, lasted, price) }
      : undefined;
  }

  make({ changes, gain }: Move, party: Party, what: string): void {
    const [reason, makesWay] = [expecting(what, gain), expecting('makes way for a process', gain)];
    const members = new Set(party.members);
    for (const { occupant, bin, ties } of changes) {
      // From here on it goes only where its process goes.
      const open = domainsWithAll(occupant);
      if (members.has(occupant) || open !== occupant.allowed)
        occupant.allowed = open ? bin.ids.filter((id) => open.includes(id)) : bin.ids;
      this.nodes.move(occupant, bin, members.has(occupant) ? reason : makesWay);
      this.nodes.setTies(occupant, ties);
    }
  }

  /** A whole process takes its shared data along. */
  private changesFor({ members }: Party, bin: Bin): Change[] {
    const follow = (tie: Tie): Tie =>
      tie.data && members.length > 1 ? { ...tie, byNode: { [bin.node]: 1 } } : tie;
    return members.map((occupant) => {
      const ties = this.nodes.tiesOf(occupant);
      return { occupant, bin, ties: ties.length > 0 ? ties.map(follow) : ties };
    });
  }

  /** The quietest first. */
  private evictableIn(bin: Bin): Party[] {
    let parties = this.evictable.get(bin);
    while (parties?.length && !isOn(parties[0]!, bin)) parties.shift();
    if (parties) return parties;
    parties = [
      ...bin.members
        .filter((one) => !this.processIds.has(one.thread.process) && mayLeave(one, this.nodes))
        .map((one) => partyOf([one])),
      ...this.processes.filter((party) => isOn(party, bin)),
    ].sort((a, b) => a.meanHunger - b.meanHunger);
    this.evictable.set(bin, parties);
    return parties;
  }
}

/** Returns the processes that would gain by coming together, once their behaviour has lasted longer. */
export function moveProcesses(nodes: Nodes): Set<number> {
  const processes = processesOf(nodes);
  const mover = new ProcessMover(nodes, processes);
  const sharing = new Set(nodes.sharedData.map(({ process }) => process));
  const aboutToGather = new Set<number>();
  for (const party of processes.toSorted((a, b) => b.meanHunger - a.meanHunger)) {
    const { bin: from, thread } = party.members[0]!;
    if (isOn(party, from)) {
      const doubt = total(party.members, (member) => member.doubt) / party.members.length;
      const surelyQuieter = party.meanHunger - nodes.resolution - doubt;
      if (surelyQuieter < 0) continue;
      const to = lowest(nodes.bins, (bin) =>
        bin.pressure < from.pressure && mayGo(party, bin) ? bin.pressure : Infinity,
      );
      const move = to && mover.weigh(party, to, surelyQuieter);
      if (move && move.worth > 0) mover.make(move, party, `its process relieves ${from.name}`);
    } else if (sharing.has(thread.process)) {
      const own = [...new Set(party.members.map(({ bin }) => bin))].filter((bin) => mayGo(party, bin));
      const moves = own.flatMap((bin) => mover.weigh(party, bin, Infinity) ?? []);
      const move = lowest(moves, ({ worth }) => -worth);
      if (move && move.worth > 0) mover.make(move, party, 'joins the threads that share its data');
      else if (move) aboutToGather.add(thread.process);
    }
  }
  return aboutToGather;
}
