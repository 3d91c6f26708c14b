// What was wrong with the masks that a launcher gave its ranks, and what dino did about it.
import type { LineOf } from '../../recording/format.js';
import { traitsOf } from '../../../host/shares/launchers.js';
import type { BindingFault } from '../../../host/shares/verdict.js';
import { formatList, parseList } from '../../../host/topology/cpu-set.js';
import { groupBy, sum } from '../../../util/collections.js';
import { count } from '../../../util/units.js';
import type { Remedy, Finding } from './finding.js';
import { bindingRemedy } from './remedies.js';

type RankLine = Omit<LineOf<'rank'>, 't'>;

/** Ranks that started alike. */
interface Alike {
  readonly first: RankLine;
  /** As in "each rank", and as in "the 4 ranks". Where the ranks differ, both name the ones that are meant. */
  readonly each: string;
  readonly all: string;
}

function alikeIn(lines: readonly RankLine[]): Alike[] {
  const kinds = [
    ...groupBy(lines, ({ launcher, fault, threads, cores, share, keptBy, boundBy, reached }) =>
      JSON.stringify([launcher, fault, threads, cores, share === null, keptBy, boundBy, reached]),
    ).values(),
  ];
  return kinds.map((own) => {
    const first = own[0]!;
    const named = `${own.length > 1 ? 'ranks' : 'rank'} ${formatList(own.map(({ rank }) => rank))}`;
    if (lines.some((line) => line.launcher === first.launcher && line.threads !== first.threads))
      return { first, each: named, all: named };
    const isOne = first.localRanks === 1;
    return {
      first,
      each: isOne ? 'the rank' : 'each rank',
      all: isOne ? 'the rank' : `the ${first.localRanks} ranks`,
    };
  });
}

function describeFault({ first, each, all }: Alike, fault: string): string | undefined {
  const { launcher, localRanks, threads, cores, allowedCpus = 0, firstMask } = first;
  const [command, width] = [traitsOf(launcher)?.command ?? launcher, parseList(firstMask)?.length ?? 0];
  const ofThreads = threads && threads > 1 ? ` of ${threads} threads` : '';
  const bound = `${command} had bound ${each}${ofThreads} to ${cores === 1 ? 'one core' : `${cores} cores`}`;
  const texts: Record<BindingFault, string> = {
    starved: bound,
    pools: `${all} had no thread count, so their thread pools could have put ${localRanks * width} threads on ${count(allowedCpus, 'CPU')}`,
    'unused-cpus': `${bound}, and left ${allowedCpus - localRanks * width} of ${allowedCpus} CPUs unused`,
    unbound: `${command} had left ${all}${ofThreads} unbound`,
    outside: `${command} had bound ranks to CPUs outside its own mask`,
    uneven: `${bound}, which does not fit this machine's nodes and caches`,
    outnumbered: `${all}${ofThreads} had only ${count(allowedCpus, 'CPU')}`,
  };
  return Object.hasOwn(texts, fault) ? texts[fault as BindingFault] : undefined;
}

function remedyFor(rank: RankLine, fault: string): Remedy | undefined {
  const {
    launcher,
    localRanks,
    threads,
    allowedCpus = 0,
    shareCores = 1,
    threadVariable = 'OMP_NUM_THREADS',
  } = rank;
  const cpusEach = Math.floor(allowedCpus / localRanks);
  if (fault !== 'pools' && fault !== 'outnumbered')
    return bindingRemedy(launcher, Math.min(threads ?? shareCores, shareCores));
  if (cpusEach === 0 && fault === 'outnumbered') return { advice: 'start fewer ranks' };
  if (launcher === 'srun' && threads) return bindingRemedy(launcher, threads);
  return { variables: { [threadVariable]: String(Math.max(1, cpusEach)) } };
}

function findingOf(alike: Alike, nodes: number, isWidened: boolean): Finding | undefined {
  const { fault, share, boundBy, keptBy, firstMask, allowedCpus } = alike.first;
  // Whether a rank with no thread count will start threads is not known, and the user's own choice is not blamed.
  const isUnbound = parseList(firstMask)?.length === allowedCpus && nodes > 1 && !boundBy;
  if (!fault || (share === null && fault !== 'starved' && fault !== 'outnumbered' && !isUnbound))
    return undefined;
  const shown = share === null && fault === 'pools' ? 'unbound' : fault;
  const what = describeFault(alike, shown);
  const why = share !== null || fault === 'outnumbered' ? undefined : (boundBy ?? keptBy);
  const isMended = !keptBy && (share !== null || (fault === 'starved' && isWidened));
  const remedy = remedyFor(alike.first, shown);
  return what === undefined
    ? undefined
    : { kind: 'binding', what: why ? `${what}; dino kept that because of ${why}` : what, remedy, isMended };
}

export function findingsOfRanks(lines: readonly RankLine[], nodes: number, isWidened = false): Finding[] {
  // Each rank was judged as if all were like it.
  const threads =
    sum(lines, (line) => line.threads ?? 1) +
    Math.max(0, (lines[0]?.localRanks ?? 0) - lines.length) * (lines[0]?.threads ?? 1);
  const isTrue = ({ first }: Alike): boolean => first.fault !== 'outnumbered' || threads > first.allowedCpus!;
  const findings = alikeIn(lines)
    .filter(isTrue)
    .flatMap((alike) => findingOf(alike, nodes, isWidened) ?? []);
  return [...new Map(findings.map((finding) => [finding.what, finding])).values()];
}

/** The shares that ranks were given for good. */
export function describeShares(lines: readonly RankLine[]): string[] {
  const given = alikeIn(lines).filter(({ first }) => first.share !== null && first.shareCpus);
  const texts = given.map(({ first: { keptBy, shareCpus, reached, isScript, fault }, each }) => {
    const size = shareCpus!.length > 1 ? `${shareCpus!.join(' to ')} CPUs` : count(shareCpus![0]!, 'CPU');
    const gave = `dino ${keptBy ? 'would have given' : 'gave'} ${each} ${size}`;
    if (reached === 'after' || isScript)
      return `${gave}, but only once it saw the program, unless a script had bound that: put "dino run --" right before the program to get in first`;
    return fault === 'pools' ? `${gave}, and so pools of that size` : gave;
  });
  return [...new Set(texts)];
}
