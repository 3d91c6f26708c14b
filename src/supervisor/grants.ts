// The guard's second half: gives the nodes' CPUs to the threads that have a wish. The others will make way for them.
import { addTo, groupBy, minBy, sum } from '../util/collections.js';
import type { Subject } from './subjects.js';
import { nodesOpenTo, weighMove, withoutRoom, type Rules, type Wish } from './wishes.js';

export interface Applicant extends Wish {
  readonly subject: Subject;
}

export interface Grant {
  readonly node: number;
  /** Whether it found no CPU where it wished to be. */
  readonly isLetGo: boolean;
}

const isLeaving = ({ subject, node }: Applicant): boolean => node !== subject.start;

function turnOf(applicant: Applicant): number {
  const { subject, node, why } = applicant;
  if (node === subject.boundNode && why) return 0;
  if (subject.hot?.isNegligible) return 4;
  return isLeaving(applicant) ? 3 : node === subject.runsOn.memoryNode ? 1 : 2;
}

class Ledger {
  constructor(
    private readonly rules: Rules,
    readonly freeCpus: Map<number, number>,
    /** By node, the memory that is to come with the threads that have made way. */
    readonly comingBytes = new Map<number, number>(),
    readonly grants = new Map<Applicant, Grant>(),
  ) {}

  fits(subject: Subject, node: number, threads = 1): boolean {
    if (!nodesOpenTo(subject, this.rules.machine).includes(node)) return false;
    const free = this.freeCpus.get(node)!;
    // Where CPUs are short, a node's last fraction of one goes only to a thread that has memory there.
    return subject.hot?.isNegligible ? free >= threads : free > threads - 1;
  }

  /** Where it runs, if that has a free CPU. */
  emptiestFor(subject: Subject): number {
    const room = (node: number): number => Math.min(1, this.freeCpus.get(node)!);
    const open = nodesOpenTo(subject, this.rules.machine);
    const emptiest = minBy(open, (node) => -room(node))!;
    const here = subject.runsOn.memoryNode;
    return open.includes(here) && room(here) >= room(emptiest) ? here : emptiest;
  }

  grant(applicant: Applicant, node: number, isLetGo = false): void {
    const before = this.grants.get(applicant);
    if (before) addTo(this.freeCpus, before.node, 1);
    addTo(this.freeCpus, node, -1);
    this.grants.set(applicant, { node, isLetGo });
  }

  /** A copy in which so many threads fit, because others that are as well off elsewhere have gone there. */
  withRoomFor(subject: Subject, node: number, threads: number): Ledger | undefined {
    if (this.fits(subject, node, threads)) return this;
    const copy = new Ledger(
      this.rules,
      new Map(this.freeCpus),
      new Map(this.comingBytes),
      new Map(this.grants),
    );
    const rules = withoutRoom(this.rules, copy.comingBytes);
    for (const [applicant, grant] of this.grants) {
      const { subject: other, alternatives } = applicant;
      if (grant.node !== node || other.sharers > 1) continue;
      const elsewhere = alternatives?.find(
        (next) => copy.fits(other, next) && typeof weighMove(other, node, next, rules) === 'number',
      );
      if (elsewhere === undefined) continue;
      copy.grant(applicant, elsewhere);
      addTo(copy.comingBytes, elsewhere, other.hot!.bytesToMove(elsewhere));
      if (copy.fits(subject, node, threads)) return copy;
    }
    return undefined;
  }
}

/** By node, the threads that it can take before they get less CPU time than they would elsewhere. */
function freeCpusOf(threads: number, { machine, load }: Rules): Map<number, number> {
  const threadsPerCpu = Math.max(1, (threads + sum(load, Number)) / machine.domainOfCpu.size);
  const free = new Map<number, number>();
  for (const { id, memoryNode, cpus } of machine.domains)
    addTo(free, memoryNode, cpus.length * threadsPerCpu - load[id]!);
  return free;
}

/** `threads` counts those without a wish too. */
export function grantCpus(
  applicants: readonly Applicant[],
  threads: number,
  rules: Rules,
): Map<Applicant, Grant> {
  let ledger = new Ledger(rules, freeCpusOf(threads, rules));
  // Threads that share their pages and are to leave a node get their CPUs all at once, or none leaves.
  const parties = groupBy(
    applicants.toSorted((a, b) => turnOf(a) - turnOf(b)),
    (applicant) =>
      applicant.subject.sharers > 1 && isLeaving(applicant) ? applicant.subject.family : applicant,
  );
  for (const party of parties.values()) {
    const { subject: first, node: wished, why } = party[0]!;
    // A thread that has nothing to lose, is not measured or may go anywhere sends nobody away.
    const mayInsist =
      why !== undefined &&
      why !== 'unmeasured' &&
      first.hot?.isNegligible === false &&
      wished !== first.boundNode;
    const roomy = mayInsist ? ledger.withRoomFor(first, wished, party.length) : undefined;
    const isGranted =
      roomy !== undefined || wished === first.boundNode || ledger.fits(first, wished, party.length);
    ledger = roomy ?? ledger;
    for (const member of party) {
      const { subject } = member;
      const node = isGranted ? wished : subject.start;
      if (node === subject.boundNode || ledger.fits(subject, node)) ledger.grant(member, node);
      else ledger.grant(member, ledger.emptiestFor(subject), true);
    }
  }
  return ledger.grants;
}
