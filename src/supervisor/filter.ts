// Holds a plan to the constraints. A placement that would do harm is declined, and the rest of the plan stands.
import type { StayReason } from '../host/events.js';
import type { Plan } from '../policy/contract.js';
import { domainsIn, type MachineDomain } from '../topology/machine.js';
import { addTo, minBy } from '../util/collections.js';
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
      const [wanted, start, { reason }] = [
        machine.domains[placement.domain]!,
        constraint.starts[index]!,
        placement,
      ];
      return { member, group, constraint, start, wanted, reason, domain: wanted, whyDeclined: undefined };
    }),
  );
}

const isWithinLimit = ({ member, domain }: Outcome): boolean => (member.limit & domain.mask) !== 0n;
const leavesNode = ({ domain, start }: Outcome): boolean => domain.memoryNode !== start;

/** `load` is by domain: the busy threads that the policy was not shown. */
export function filterPlan(
  plan: Plan,
  constraints: ReadonlyMap<Group, Constraint>,
  load: readonly number[],
  rules: Rules,
): Outcome[] {
  const { machine } = rules;
  const byGroup = toOutcomes(plan, constraints, rules);
  const outcomes = byGroup.flat();
  const counts = [...load];
  for (const { domain } of outcomes) counts[domain.id]!++;
  const most = machine.domains.map(({ id, cpus }) => Math.max(cpus.length, counts[id]!));
  const excess = ({ id }: MachineDomain): number => counts[id]! - most[id]!;
  const decline = (outcome: Outcome, why: StayReason, node = outcome.start): void => {
    const { domain, limit } = outcome.member;
    const open = domainsIn(machine, limit).filter(({ memoryNode }) => memoryNode === node);
    counts[outcome.domain.id]!--;
    outcome.domain = minBy(open, (one) => Math.max(-1, excess(one)) - Number(one === domain) / 2) ?? domain;
    outcome.whyDeclined = why;
    counts[outcome.domain.id]!++;
  };

  // Each move had room by itself, but they may not have all together.
  const promised = new Map<number, number>();
  const remaining = {
    ...rules,
    spareBytes: (node: number) => rules.spareBytes(node) - (promised.get(node) ?? 0),
  };
  for (const members of byGroup) {
    for (const outcome of members)
      if (!isWithinLimit(outcome)) decline(outcome, outcome.constraint.why ?? 'binding');
    const leaving = members.filter(leavesNode);
    if (leaving.length === 0) continue;
    const {
      group,
      constraint,
      domain: { memoryNode: node },
    } = leaving[0]!;
    const goesWhole =
      members.filter(({ domain }) => domain.memoryNode === node).length === group.members.length;
    const isFull =
      !constraint.isLetGo && leaving.some(({ start }) => whyWorse(group, start, node, remaining));
    const why =
      goesWhole && constraint.nodes.includes(node)
        ? isFull
          ? 'full'
          : undefined
        : (constraint.why ?? 'binding');
    if (why) for (const outcome of leaving) decline(outcome, why);
    else addTo(promised, node, group.hot?.bytesToMove(node) ?? 0);
  }

  // A thread that stays has kept a CPU that the plan gave to another, which then goes no further, or goes back.
  const retreatOf = (outcome: Outcome): number | undefined => {
    const { whyDeclined, domain, start, member, constraint } = outcome;
    if (whyDeclined || excess(domain) <= 0) return undefined;
    const origin = member.period.assignment.origin?.memoryNode ?? start;
    return leavesNode(outcome) || !constraint.nodes.includes(origin) ? start : origin;
  };
  for (let isCrowded = outcomes.some(({ whyDeclined }) => whyDeclined); isCrowded;) {
    const retreats = outcomes.filter((one) => retreatOf(one) !== undefined);
    const first = retreats.find((one) => retreatOf(one) !== one.domain.memoryNode) ?? retreats[0];
    isCrowded = first !== undefined;
    const node = first && retreatOf(first);
    for (const outcome of outcomes)
      if (outcome.group === first?.group)
        decline(outcome, 'crowded', node === first.start ? outcome.start : node);
  }
  return outcomes;
}
