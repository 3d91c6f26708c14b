// What was wrong with the masks that a launcher gave its ranks, and what dino did about it.
import type { EventOf } from '../host/events.js';
import { traitsOf } from '../shares/launchers.js';
import type { Rank } from '../shares/rank.js';
import { coresIn, type BindingFault, type Verdict } from '../shares/verdict.js';
import { countCpus, formatList, fromMask, toMask } from '../topology/cpu-set.js';
import { groupBy } from '../util/collections.js';
import { count } from '../util/units.js';
import { capital, type Problem } from './findings/finding.js';
import { alignColumns } from './table.js';

export const bindingFlagOf = (launcher: string | null | undefined, cores: number): string | undefined =>
  traitsOf(launcher)?.bindTo?.(cores);

const commandOf = ({ launcher }: Rank): string => traitsOf(launcher)!.command;

const each = ({ localRanks }: Rank): string => (localRanks === 1 ? 'the rank' : 'each rank');

function describeFault(rank: Rank, fault: BindingFault, { machine }: Verdict): string {
  const { localRanks, threads, cpus } = rank;
  const [all, cores] = [countCpus(machine.mask), coresIn(machine, toMask(cpus))];
  const ofThreads = threads && threads.count > 1 ? ` of ${threads.count} threads` : '';
  const bound = `${commandOf(rank)} had bound ${each(rank)}${ofThreads} to ${cores === 1 ? 'one core' : `${cores} cores`}`;
  const ranks = `${count(localRanks, 'rank')}${ofThreads}`;
  return {
    starved: bound,
    pools: `the ${ranks} had no thread count, so their thread pools could have put ${localRanks * cpus.length} threads on ${count(all, 'CPU')}`,
    'unused-cpus': `${bound}, and left ${all - localRanks * cpus.length} of ${all} CPUs unused`,
    unbound: `${commandOf(rank)} had left the ${ranks} unbound`,
    outside: `${commandOf(rank)} had bound ranks to CPUs outside its own mask`,
    uneven: `${bound}, which does not fit this machine's nodes and caches`,
    outnumbered: `${ranks} had only ${count(all, 'CPU')}`,
  }[fault];
}

function remedyFor(rank: Rank, fault: BindingFault, { machine, shares }: Verdict): string | undefined {
  const { launcher, localRanks, threads } = rank;
  const cpusEach = Math.floor(countCpus(machine.mask) / localRanks);
  if (fault !== 'pools' && fault !== 'outnumbered') {
    const coresEach = Math.min(...shares.map((share) => coresIn(machine, share)));
    return bindingFlagOf(launcher, Math.min(threads?.count ?? coresEach, coresEach));
  }
  if (launcher === 'srun' && threads && cpusEach > 0) return bindingFlagOf(launcher, threads.count);
  return cpusEach === 0 && fault === 'outnumbered'
    ? 'fewer ranks'
    : `${threads?.variable ?? 'OMP_NUM_THREADS'}=${Math.max(1, cpusEach)}`;
}

function sizeOfShares({ shares }: Verdict): string {
  const sizes = shares.map(countCpus);
  const [least, most] = [Math.min(...sizes), Math.max(...sizes)];
  return least === most ? count(most, 'CPU') : `${least} to ${most} CPUs`;
}

export interface StartProblem extends Problem {
  /** What dino did about it. */
  readonly action?: string;
}

function describeMending({ rank, verdict, when }: EventOf<'rank'>): Omit<StartProblem, 'what'> {
  const own = remedyFor(rank, verdict.fault!, verdict);
  const isPools = verdict.fault === 'pools';
  const gave = `dino ${rank.keptBy ? 'would have given' : 'gave'} ${each(rank)} ${sizeOfShares(verdict)}`;
  if (when === 'after' || rank.isWrapper)
    return {
      action: `${gave}, but only once it saw the program, unless a script had bound that`,
      remedy: `to get in first, ${isPools ? `set ${own}, or ` : ''}put "dino run --" right before the program`,
    };
  return isPools
    ? {
        action: `${gave}, and so pools of that size`,
        remedy: `to have that without dino, set ${own}`,
      }
    : { action: gave, remedy: own && `to have that without dino, use ${own}` };
}

/** The same for all ranks that started alike. */
export function problemOfStart(event: EventOf<'rank'>): StartProblem | undefined {
  const { rank, verdict } = event;
  const { fault, share, machine } = verdict;
  if (!fault) return undefined;
  if (share !== undefined) return { what: describeFault(rank, fault, verdict), ...describeMending(event) };
  const { boundBy, keptBy, threads } = rank;
  // Whether a rank with no thread count will start threads is not known, and the user's own choice is not blamed.
  const isUnbound = toMask(rank.cpus) === machine.mask && machine.movableNodes.size > 1 && !boundBy;
  if (fault !== 'starved' && fault !== 'outnumbered' && !isUnbound) return undefined;
  const shown = fault === 'pools' ? 'unbound' : fault;
  const why = fault === 'outnumbered' ? undefined : (boundBy ?? keptBy);
  const remedy = remedyFor(rank, shown, verdict);
  return {
    what: describeFault(rank, shown, verdict) + (why ? `; dino kept that because of ${why}` : ''),
    remedy:
      remedy &&
      `to mend it, use ${remedy}${threads || fault !== 'pools' ? '' : ', and give each rank a thread count'}`,
  };
}

/** All in one. Undefined if there is nothing to say. */
export function describeStart(event: EventOf<'rank'>): string | undefined {
  const problem = problemOfStart(event);
  if (!problem) return undefined;
  const { what, action, remedy } = problem;
  return `${action ? `${what}; ${action}` : what}${remedy ? `. ${capital(remedy)}` : ''}`;
}

/** Each domain, with the ranks that would start in it. */
export function drawShares({ machine, shares, share }: Verdict, { launcher, placedOn }: Rank): string[] {
  if (share === undefined || placedOn) return [];
  const byDomain = machine.domains.map(({ id, node, cpus, mask }) => {
    const here = [...shares.entries()].filter(([, own]) => (own & mask) !== 0n);
    const cells = [...groupBy(here, ([, own]) => own & mask)].map(
      ([own, ranks]) => `[rank ${formatList(ranks.map(([rank]) => rank))}: ${formatList(fromMask(own))}]`,
    );
    return [`  node ${node ?? '-'}`, `domain ${id}`, `CPUs ${formatList(cpus)}`, cells.join(' ') || 'free'];
  });
  return [
    `would start ${launcher}'s ranks on these CPUs, by their numbers on this host:`,
    ...alignColumns(byDomain),
  ];
}

export const describeWidening = ({ rank, from, to, isGivenBack }: EventOf<'widen'>): string =>
  `${isGivenBack ? 'narrowed' : 'widened'} rank ${rank.number} from ${countCpus(from)} to ${count(countCpus(to), 'CPU')} (${formatList(fromMask(to))}): ${isGivenBack ? 'others needed the rest' : 'it had too few for its threads'}`;

export function describeRank({ pid, rank, verdict: { share } }: EventOf<'rank'>): string {
  const outcome = share === undefined ? 'keeps them' : `its share is ${formatList(fromMask(share))}`;
  return `rank ${rank.number} (process ${pid}) was given CPUs ${formatList(rank.cpus)} by ${commandOf(rank)}, and ${outcome}`;
}
