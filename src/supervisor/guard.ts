// The guard says where each busy thread may go, so that no policy can leave a job worse placed than it found it.
//
//   1. A thread starts from a node: where it is placed, else where it is bound, else where its memory is.
//   2. It may go to any node at which it loses none of its local hot memory, because that follows it or is there
//      already. It must go where it gains memory that cannot come to it, and so goes back if its pages did not follow.
//   3. A thread that is not measured, or whose memory is not known, stays. So do threads whose pages cannot be told
//      apart, unless they all go to one node.
//   4. A node's CPUs go first to the threads that are bound to it, then to those that have memory there, then to those
//      that want to come. One that finds no CPU is let go: sharing one costs more than remote memory does.
//
// It is a function of the subjects and the rules, and changes nothing. wishes.ts has rules 2 and 3, and grants.ts rule 4.
import type { StayReason } from '../host/events.js';
import type { CpuMask } from '../topology/cpu-set.js';
import { domainsIn, type Machine } from '../topology/machine.js';
import { getOrAdd, groupBy } from '../util/collections.js';
import { grantCpus, type Applicant } from './grants.js';
import type { Subject } from './subjects.js';
import { nodesToGatherOn, wishOf, type Rules } from './wishes.js';

export interface Leeway {
  /** Where it is, or belongs, if no policy moves it. */
  readonly node: number;
  /** Null for all. */
  readonly domains: readonly number[] | null;
  /** More that are open to it if its whole process goes to one node. */
  readonly togetherDomains?: readonly number[];
  /** The same, for a process that is on several nodes. */
  readonly gatherDomains?: readonly number[];
  /** Why some are closed. */
  readonly why?: StayReason;
}

const domainsOn = (nodes: readonly number[], { limit }: Subject, machine: Machine): number[] =>
  domainsIn(machine, limit).flatMap(({ id, memoryNode }) => (nodes.includes(memoryNode) ? id : []));

function unrestricted({ limit, whyLimited }: Subject, node: number, machine: Machine): Leeway {
  const open = domainsIn(machine, limit);
  const isAll = open.length === machine.domains.length;
  return isAll ? { node, domains: null } : { node, domains: open.map(({ id }) => id), why: whyLimited };
}

export function guard(subjects: readonly Subject[], rules: Rules): Map<Subject, Leeway> {
  const { machine } = rules;
  const leeways = new Map<Subject, Leeway>();
  const applicants: Applicant[] = [];
  for (const subject of subjects) {
    const wish = wishOf(subject, rules);
    leeways.set(subject, unrestricted(subject, subject.start, machine));
    if (wish) applicants.push({ subject, node: wish.node, why: wish.why, alternatives: wish.alternatives });
  }
  if (applicants.length === 0) return leeways;

  const grants = grantCpus(applicants, subjects.length, rules);
  for (const [family, members] of groupBy(applicants, ({ subject }) => subject.family)) {
    const mayMoveWhole =
      members.length === family.subjects.length &&
      members.every((member) => member.alternatives?.length && grants.get(member)!.node === family.node);
    const gatherNodes = members.some(({ why }) => why === 'threads-share')
      ? nodesToGatherOn(family, rules)
      : [];
    const gatherDomains = gatherNodes.length > 0 ? new Map<CpuMask, number[]>() : undefined;
    for (const member of members) {
      const { subject, alternatives, why } = member;
      const { node, isLetGo } = grants.get(member)!;
      if (isLetGo || (!why && node === subject.start))
        leeways.set(subject, unrestricted(subject, node, machine));
      else
        leeways.set(subject, {
          node,
          domains: domainsOn([node], subject, machine),
          togetherDomains: mayMoveWhole ? domainsOn(alternatives!, subject, machine) : undefined,
          gatherDomains:
            gatherDomains &&
            getOrAdd(gatherDomains, subject.limit, () => domainsOn(gatherNodes, subject, machine)),
          why: subject.whyLimited ?? why ?? 'crowded',
        });
    }
  }
  return leeways;
}
