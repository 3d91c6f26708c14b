// Holds a plan to the constraints. A placement that would do harm is declined, and the rest of the plan stands.
import type { StayReason } from '../events.js';
import type { Plan } from '../../policy/contract.js';
import { domainsIn, type Machine, type MachineDomain } from '../../host/topology/machine.js';
import { addTo, minBy } from '../../util/collections.js';
import { whyWorse, type Constraint, type Rules } from './constraints.js';
import type { Group, Member } from './groups.js';

/** What becomes of one placement of a plan. */
export interface Outcome {
  readonly member: Member;
  readonly group: Group;
  readonly constraint: Constraint;
  /** Its node if no policy moves it. */
  readonly start: number;
  /** Where the plan put it, and the policy's reason. */
  readonly wanted: MachineDomain;
  readonly reason: string | undefined;
  /** Where it goes, and why, if that is not where it was wanted. */
  domain: MachineDomain;
  whyDeclined: StayReason | undefined;
}

/** Returns one for each placed thread, by group. */
function toOutcomes(
  plan: Plan,
  constraints: ReadonlyMap<Group, Constraint>,
  { machine }: Rules,
): Outcome[][] {
  const placements = new Map(plan.placements.map((placement) => [placement.thread, placement]));
  return [...constraints].map(([group, constraint]) =>
    group.members.flatMap((member, index) => {
      const placement = placements.get(member.period.thread.id);
      if (!placement) return [];
      const [wanted, start] = [machine.domains[placement.domain]!, constraint.starts[index]!];
      const { reason } = placement;
      return { member, group, constraint, start, wanted, reason, domain: wanted, whyDeclined: undefined };
    }),
  );
}

const isWithinLimit = ({ member, domain }: Outcome): boolean => (member.limit & domain.mask) !== 0n;
const leavesNode = ({ domain, start }: Outcome): boolean => domain.memoryNode !== start;

/** The threads in each domain, against what it has CPUs for or the plan meant it to have. */
class Occupancy {
  private readonly excess: number[];

  constructor(
    outcomes: readonly Outcome[],
    load: readonly number[],
    private readonly machine: Machine,
  ) {
    const counts = [...load];
    for (const { domain } of outcomes) counts[domain.id]!++;
    this.excess = machine.domains.map(({ id, cpus }) => Math.min(0, counts[id]! - cpus.length));
  }

  isOversubscribed({ id }: MachineDomain): boolean {
    return this.excess[id]! > 0;
  }

  /** Keeps the thread on a node: in the domain that it has, unless another there has more room. */
  decline(outcome: Outcome, why: StayReason, node = outcome.start): void {
    const { domain, limit } = outcome.member;
    const open = domainsIn(this.machine, limit).filter(({ memoryNode }) => memoryNode === node);
    this.excess[outcome.domain.id]!--;
    outcome.domain =
      minBy(open, (one) => Math.max(-1, this.excess[one.id]!) - (one === domain ? 0.5 : 0)) ?? domain;
    outcome.whyDeclined = why;
    this.excess[outcome.domain.id]!++;
  }
}

/** For the outcomes of one group, of which some go to this node. `rules` has the room that other moves have left. */
function whyClosed(node: number, outcomes: readonly Outcome[], rules: Rules): StayReason | undefined {
  const [{ group, constraint }] = outcomes as [Outcome];
  const goesWhole =
    outcomes.filter(({ domain }) => domain.memoryNode === node).length === group.members.length;
  if (!goesWhole || !constraint.nodes.includes(node)) return constraint.why ?? 'binding';
  return !constraint.isLetGo && outcomes.some(({ start }) => whyWorse(group, start, node, rules))
    ? 'full'
    : undefined;
}

/** The node that it came from in this plan, or else in an earlier one, if it may go back there. */
function retreatOf(outcome: Outcome): number {
  const { start, member, constraint } = outcome;
  const origin = member.period.assignment.origin?.memoryNode ?? start;
  return leavesNode(outcome) || !constraint.nodes.includes(origin) ? start : origin;
}

/** A thread that stays has kept a CPU that the plan gave to another, which then goes no further, or goes back. */
function declineOversubscription(outcomes: readonly Outcome[], occupancy: Occupancy): void {
  for (;;) {
    const oversubscription = outcomes.filter(
      ({ whyDeclined, domain }) => !whyDeclined && occupancy.isOversubscribed(domain),
    );
    const first =
      oversubscription.find((outcome) => retreatOf(outcome) !== outcome.domain.memoryNode) ??
      oversubscription[0];
    if (!first) return;
    const node = retreatOf(first);
    for (const outcome of outcomes.filter(({ group }) => group === first.group))
      occupancy.decline(outcome, 'crowded', node === first.start ? outcome.start : node);
  }
}

/** `load` is by domain: the busy threads that the policy was not shown. */
export function filterPlan(
  plan: Plan,
  constraints: ReadonlyMap<Group, Constraint>,
  load: readonly number[],
  rules: Rules,
): Outcome[] {
  const byGroup = toOutcomes(plan, constraints, rules);
  const all = byGroup.flat();
  const occupancy = new Occupancy(all, load, rules.machine);
  const promised = new Map<number, number>();
  const remaining = {
    ...rules,
    spareBytes: (node: number) => rules.spareBytes(node) - (promised.get(node) ?? 0),
  };
  for (const outcomes of byGroup) {
    for (const outcome of outcomes)
      if (!isWithinLimit(outcome)) occupancy.decline(outcome, outcome.constraint.why ?? 'binding');
    const leaving = outcomes.filter(leavesNode);
    if (leaving.length === 0) continue;
    const node = leaving[0]!.domain.memoryNode;
    const why = whyClosed(node, outcomes, remaining);
    if (why) for (const outcome of leaving) occupancy.decline(outcome, why);
    else addTo(promised, node, leaving[0]!.group.hot?.bytesToMove(node) ?? 0);
  }
  declineOversubscription(all, occupancy);
  return all;
}
