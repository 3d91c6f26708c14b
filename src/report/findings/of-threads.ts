// What is wrong with where a job's threads run. None of it needs a recording.
import { formatList, fromMask } from '../../topology/cpu-set.js';
import { count, formatPercent, listSome } from '../../util/units.js';
import { bindingFlagOf } from '../shares-text.js';
import type { Crowd, Crowding, Imbalance, Lasting } from './crowding.js';
import { MOSTLY, tryDino, type Finding, type Problem } from './finding.js';

function nameProcesses({ largest, processes }: Crowd): string {
  const names = largest.map(({ name, details }) =>
    details?.rank == null ? name : `${name} (rank ${details.rank})`,
  );
  const distinct = [...new Set(names)];
  return processes > distinct.length && distinct.length === 1
    ? `${processes} ${distinct[0]} processes`
    : listSome(processes > largest.length ? [...distinct.slice(0, 2), 'others'] : distinct);
}

export function describeStarved(crowd: Crowd): Problem {
  const { threads, mask, cpus, wait, largest } = crowd;
  const flag = bindingFlagOf(largest[0]!.details?.launcher, largest[0]!.threads);
  return {
    what: `${threads} busy threads of ${nameProcesses(crowd)} could use only ${cpus > 1 ? 'CPUs' : 'CPU'} ${formatList(fromMask(mask!))}, and waited ${formatPercent(wait)} of the time`,
    remedy: flag
      ? `give each thread a core with ${flag}`
      : 'widen that mask, which taskset, numactl, OMP_PLACES or the program itself may have set',
  };
}

export const describeImbalance = ({ most, least }: Imbalance): string =>
  `the memory-hungry threads were unevenly spread: ${most} in one memory domain, and ${least || 'none'} in another`;

function describeOversubscription({ threads, cpus, processes, largest }: Crowd): Problem {
  const pooled = largest.filter((process) => process.threads > 1);
  const variables = [...new Set(pooled.flatMap(({ details }) => details?.pools ?? []))];
  const settings = variables.map((variable) => `${variable}=${Math.max(1, Math.floor(cpus / processes))}`);
  const flag = processes <= cpus && bindingFlagOf(pooled[0]?.details?.launcher, Math.floor(cpus / processes));
  const whose = pooled.length > 0 ? `, of which ${pooled[0]!.threads} were one ${pooled[0]!.name}'s` : '';
  return {
    what: `up to ${threads} busy threads took turns on ${count(cpus, 'CPU')}${processes > 1 ? whose : ''}`,
    remedy:
      settings.length > 0
        ? `set ${listSome(settings)}${flag ? ` and bind with ${flag}` : ''}${processes > cpus ? ' and start fewer processes' : ''}, or ask for more CPUs`
        : 'start fewer, or ask for more CPUs',
  };
}

function sharedCore({ sharedCores, censuses }: Crowding): Problem | undefined {
  const shared = [...sharedCores].filter(([, core]) => core.censuses > Math.max(1, MOSTLY * censuses));
  if (shared.length === 0) return undefined;
  const [cpu, { threads }] = shared[0]!;
  const more = shared.length > 1 ? `, as did others on ${count(shared.length - 1, 'more core')}` : '';
  return {
    what: `${listSome(threads)} shared the core of CPU ${cpu} while another core was free${more}`,
    remedy: "check the launcher's binding",
  };
}

function idleDomain({ idleSeconds, busySeconds }: Crowding, policy: string): Problem | undefined {
  const idle = [...idleSeconds].flatMap(([domain, seconds]) =>
    seconds > MOSTLY * busySeconds ? domain : [],
  );
  if (idle.length === 0) return undefined;
  return {
    what: `${idle.length > 1 ? 'domains' : 'domain'} ${formatList(idle)} had no busy thread of this job while another had several`,
    remedy: tryDino(policy, 'look for other load or a binding that kept threads out'),
  };
}

/** The worst first. */
export function findingsOfThreads(crowding: Crowding, policy: string): Finding[] {
  const ifMostly = <T>(
    lasting: Lasting<T> | undefined,
    describe: (last: T) => Problem,
  ): Problem | undefined =>
    lasting && lasting.seconds > MOSTLY * crowding.busySeconds ? describe(lasting.last) : undefined;
  const found = {
    'shared-core': ifMostly(crowding.starved, describeStarved) ?? sharedCore(crowding),
    oversubscribed: ifMostly(crowding.oversubscribed, describeOversubscription),
    'idle-domain': idleDomain(crowding, policy),
    lopsided: ifMostly(crowding.lopsided, (imbalance) => ({
      what: describeImbalance(imbalance),
      remedy: tryDino(policy, 'look for other load or a binding that kept them together'),
    })),
  };
  return Object.entries(found).flatMap(([kind, problem]) =>
    problem ? { kind: kind as keyof typeof found, ...problem } : [],
  );
}
