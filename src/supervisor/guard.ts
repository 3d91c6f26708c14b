// The guard says where each busy thread may go, so that no policy can leave a job worse placed than it found it.
//
//   1. A thread starts from a node: where it is placed, else where it is bound, else where its memory is.
//   2. It may go to any node at which it loses none of its local hot memory, because that follows it or is there
//      already. It must go where it gains memory that cannot come to it, and so goes back if its pages did not follow.
//   3. A thread that is not measured, or whose memory is not known, stays. So do threads whose pages cannot be told
//      apart, unless they all go to one node.
//   4. Threads with little choice get a node's CPUs first. One that finds none free, where it is not bound, is let go:
//      sharing a CPU costs more than remote memory does.
//
// It is a function of the subjects and the rules, and changes nothing. wishes.ts has rules 2 and 3.
import type { StayReason } from '../host/events.js';
import { domainsIn, type Machine } from '../topology/machine.js';
import { addTo, groupBy, minBy, sum } from '../util/collections.js';
import type { Subject } from './subjects.js';
import { nodesOpenTo, wishOf, type Rules, type Wish } from './wishes.js';

export interface Leeway {
  /** Where it is, or belongs, if no policy moves it. */
  readonly node: number;
  /** Null for all. */
  readonly domains: readonly number[] | null;
  /** More that are open to it if its whole process goes to one node. */
  readonly togetherDomains?: readonly number[];
  /** Why some are closed. */
  readonly why?: StayReason;
}

interface Applicant extends Wish {
  readonly subject: Subject;
  readonly nodes: readonly number[];
}

const domainsOn = (nodes: readonly number[], { limit }: Subject, machine: Machine): number[] =>
  domainsIn(machine, limit).flatMap(({ id, memoryNode }) => (nodes.includes(memoryNode) ? id : []));

function unrestricted({ limit, whyLimited }: Subject, node: number, machine: Machine): Leeway {
  const open = domainsIn(machine, limit);
  const isAll = open.length === machine.domains.length;
  return isAll ? { node, domains: null } : { node, domains: open.map(({ id }) => id), why: whyLimited };
}

/** By node, the threads that it can take before they get less CPU time than they would elsewhere. */
function freeCpusOf(threads: number, { machine, load }: Rules): Map<number, number> {
  const threadsPerCpu = Math.max(1, (threads + sum(load, Number)) / machine.domainOfCpu.size);
  const free = new Map<number, number>();
  for (const { id, memoryNode, cpus } of machine.domains)
    addTo(free, memoryNode, cpus.length * threadsPerCpu - load[id]!);
  return free;
}

/** Bound threads come first, and those with nothing to lose last. Of equals, one that is there already is first. */
function turnOf({ subject, nodes }: Applicant, machine: Machine): number {
  const isBoundThere = nodes.length === 1 && nodes[0] === subject.boundNode;
  const choices = isBoundThere ? 0 : subject.hot?.isNegligible ? machine.domains.length : nodes.length;
  return 2 * choices + Number(nodes[0] !== subject.runsOn.memoryNode);
}

export function guard(subjects: readonly Subject[], rules: Rules): Map<Subject, Leeway> {
  const { machine } = rules;
  const leeways = new Map<Subject, Leeway>();
  const applicants: Applicant[] = [];
  for (const subject of subjects) {
    const wish = wishOf(subject, rules);
    const { whyLimited, boundNode, start } = subject;
    const nodes = wish.nodes ?? (whyLimited && boundNode !== undefined ? [boundNode] : undefined);
    leeways.set(subject, unrestricted(subject, start, machine));
    if (nodes) applicants.push({ ...wish, subject, nodes });
  }

  if (applicants.length === 0) return leeways;

  const free = freeCpusOf(subjects.length, rules);
  // Where CPUs are short, a node's last fraction of one goes only to a thread that has memory there.
  const hasCpus = ({ hot }: Subject, node: number, threads: number): boolean =>
    hot?.isNegligible ? free.get(node)! >= threads : free.get(node)! > threads - 1;
  const fits = (subject: Subject, node: number, threads = 1): boolean =>
    nodesOpenTo(subject, machine).includes(node) &&
    (node === subject.boundNode || hasCpus(subject, node, threads));
  const isLeaving = ({ subject, nodes }: Applicant): boolean => nodes[0] !== subject.start;
  // Threads that share their pages and are to leave a node get their CPUs all at once, or none leaves.
  const parties = groupBy(
    applicants.sort((a, b) => turnOf(a, machine) - turnOf(b, machine)),
    (applicant) =>
      applicant.subject.sharers > 1 && isLeaving(applicant) ? applicant.subject.family : applicant,
  );
  for (const party of parties.values()) {
    const isGranted = party.every(({ subject, nodes }) =>
      nodes.some((node) => fits(subject, node, party.length)),
    );
    for (const { subject, why, together, ...wish } of party) {
      const nodes = isGranted ? wish.nodes : (wish.otherwise ?? []);
      const wanted = nodes.find((node) => fits(subject, node));
      const anywhere = [subject.runsOn.memoryNode, ...nodesOpenTo(subject, machine)];
      const node = wanted ?? minBy(anywhere, (node) => -Math.min(1, free.get(node)!))!;
      addTo(free, node, -1);
      leeways.set(
        subject,
        wanted === undefined
          ? unrestricted(subject, node, machine)
          : {
              node,
              domains: domainsOn(nodes, subject, machine),
              togetherDomains: together && domainsOn(together, subject, machine),
              why: subject.whyLimited ?? why,
            },
      );
    }
  }

  for (const [{ subjects: members }, some] of groupBy(applicants, ({ subject }) => subject.family)) {
    if (members.every((member) => leeways.get(member)!.togetherDomains)) continue;
    for (const { subject } of some)
      leeways.set(subject, { ...leeways.get(subject)!, togetherDomains: undefined });
  }
  return leeways;
}
