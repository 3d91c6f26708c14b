// Holds a plan to the guard. A placement that would do harm is declined, and the rest of the plan stands.
import type { StayReason } from '../host/events.js';
import type { Plan } from '../policy/contract.js';
import type { Machine, MachineDomain } from '../topology/machine.js';
import { addTo, minBy } from '../util/collections.js';
import type { Leeway } from './guard.js';
import type { Subject } from './subjects.js';
import { weighMove, withoutRoom, type Rules } from './wishes.js';

export interface Verdict {
  readonly subject: Subject;
  readonly leeway: Leeway;
  /** Where the plan put it, and the policy's reason. */
  readonly wanted: MachineDomain;
  readonly reason: string | undefined;
  /** Where it goes, and why, if that is not where it was wanted. */
  domain: MachineDomain;
  whyDeclined: StayReason | undefined;
}

const isOpen = ({ domains }: Leeway, { id }: MachineDomain): boolean => domains?.includes(id) ?? true;
const domainsForAll = (leeway: Leeway): readonly number[] | undefined =>
  leeway.togetherDomains ?? leeway.gatherDomains;

function declineOutsideLeeway(verdicts: readonly Verdict[], decline: Decline): void {
  const nodes = new Map(verdicts.map(({ subject, wanted }) => [subject, wanted.memoryNode]));
  const togetherIn = new Map(
    verdicts.map(({ subject, leeway, wanted }) => [
      subject,
      isOpen(leeway, wanted) || domainsForAll(leeway)?.includes(wanted.id),
    ]),
  );
  for (const verdict of verdicts) {
    const { subject, leeway, wanted } = verdict;
    const goesAlong = (member: Subject): boolean =>
      togetherIn.get(member) === true && nodes.get(member) === wanted.memoryNode;
    if (!isOpen(leeway, wanted) && !subject.family.subjects.every(goesAlong))
      decline(verdict, leeway.why ?? 'binding');
  }
}

/** Each move had room by itself, but they may not have all together. */
function declineBeyondRoom(verdicts: readonly Verdict[], rules: Rules, decline: Decline): void {
  const taken = new Map<number, number>();
  const remaining = withoutRoom(rules, taken);
  const sent = verdicts.filter(({ subject, leeway }) => leeway.node !== subject.start);
  for (const [hot, node] of new Map(sent.map(({ subject, leeway }) => [subject.hot, leeway.node])))
    addTo(taken, node, hot?.bytesToMove(node) ?? 0);
  const outcomes = new Map<object, number | StayReason>();
  for (const verdict of verdicts) {
    const { subject, leeway, domain } = verdict;
    const { hot } = subject;
    if (!hot || domain.memoryNode === leeway.node) continue;
    // Threads that share their memory share the outcome.
    const isFirst = !outcomes.has(hot) || hot.isNegligible;
    if (isFirst) outcomes.set(hot, weighMove(subject, leeway.node, domain.memoryNode, remaining));
    if (outcomes.get(hot) === 'full') decline(verdict, 'full');
    else if (isFirst) addTo(taken, domain.memoryNode, hot.bytesToMove(domain.memoryNode));
  }
}

type Decline = (verdict: Verdict, why: StayReason) => void;

export function vet(plan: Plan, leeways: ReadonlyMap<Subject, Leeway>, rules: Rules): Verdict[] {
  const { machine } = rules;
  const byId = new Map<number, Subject>();
  for (const subject of leeways.keys()) byId.set(subject.period.thread.id, subject);
  const verdicts: Verdict[] = [];
  const counts = [...rules.load];
  let isAsBefore = true;
  for (const { thread, domain: id, reason } of plan.placements) {
    const subject = byId.get(thread);
    if (!subject) continue;
    const leeway = leeways.get(subject)!;
    const wanted = machine.domains[id]!;
    verdicts.push({ subject, leeway, wanted, reason, domain: wanted, whyDeclined: undefined });
    counts[id]!++;
    isAsBefore &&= wanted.memoryNode === leeway.node && isOpen(leeway, wanted);
  }
  if (isAsBefore) return verdicts;

  const most = machine.domains.map(({ id, cpus }) => Math.max(cpus.length, counts[id]!));
  const excess = ({ id }: MachineDomain): number => counts[id]! - most[id]!;
  const redirect = (verdict: Verdict, domain: MachineDomain, why: StayReason): void => {
    counts[verdict.domain.id]!--;
    counts[domain.id]!++;
    Object.assign(verdict, { domain, whyDeclined: why });
  };
  const decline: Decline = (verdict, why) => redirect(verdict, stayingDomain(verdict, machine, excess), why);
  declineOutsideLeeway(verdicts, decline);
  declineBeyondRoom(verdicts, rules, decline);

  // A thread that stays has kept a CPU that the plan gave to another, which may in turn keep its own.
  const isCrowding = ({ domain, leeway, whyDeclined }: Verdict): boolean =>
    !whyDeclined && excess(domain) > 0 && domain.memoryNode !== leeway.node;
  for (let verdict; (verdict = verdicts.find(isCrowding));) {
    const { hot, sharers } = verdict.subject;
    const sharing = sharers > 1 && !hot?.isNegligible && domainsForAll(verdict.leeway);
    for (const member of sharing ? verdicts.filter(({ subject }) => subject.hot === hot) : [verdict])
      decline(member, 'crowded');
  }
  for (const verdict of verdicts) {
    if (excess(verdict.domain) <= 0) continue;
    const { subject, leeway, domain } = verdict;
    const isVacant = (other: MachineDomain): boolean =>
      excess(other) < 0 &&
      isOpen(leeway, other) &&
      (other.memoryNode === domain.memoryNode || subject.hot?.isNegligible === true);
    const vacant = machine.domains.find(isVacant);
    if (vacant) redirect(verdict, vacant, 'crowded');
  }
  return verdicts;
}

/** The domain that it has, if that is on its node and open to it, and else the emptiest that is. */
function stayingDomain(
  { subject, leeway }: Verdict,
  machine: Machine,
  load: (domain: MachineDomain) => number,
): MachineDomain {
  const open = machine.domains.filter((domain) => isOpen(leeway, domain));
  const onNode = open.filter(({ memoryNode }) => memoryNode === leeway.node);
  const current = machine.domains[subject.period.place.domain ?? subject.runsOn.id]!;
  return onNode.includes(current) ? current : minBy(onNode.length > 0 ? onNode : open, load)!;
}
