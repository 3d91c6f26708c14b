// What is wrong with where a job's threads run, and with how many they are.
import { formatList, fromMask } from '../../../host/topology/cpu-set.js';
import { count, formatPercent, listSome } from '../../../util/units.js';
import type { JobModel } from '../job-model.js';
import { MOSTLY, tryDino, type Finding } from './finding.js';
import { remedyForCount, remedyForMask } from './remedies.js';
import type { Oversubscription, ThreadEvidence, Lasting } from './thread-evidence.js';

function nameProcesses({ largest, processes }: Oversubscription): string {
  const names = largest.map(({ name, details }) =>
    details?.rank == null ? name : `${name} (rank ${details.rank})`,
  );
  const distinct = [...new Set(names)];
  return processes > distinct.length && distinct.length === 1
    ? `${processes} ${distinct[0]} processes`
    : listSome(processes > largest.length ? [...distinct.slice(0, 2), 'others'] : distinct);
}

function starved(group: Oversubscription, model: JobModel): Omit<Finding, 'kind'> {
  const { threads, mask, cpus, wait } = group;
  const { cause, remedy } = remedyForMask(group, model);
  const where = `${cpus > 1 ? 'CPUs' : 'CPU'} ${formatList(fromMask(mask!))}${cause ? `, because ${cause}` : ''}`;
  return {
    what: `${threads} busy threads of ${nameProcesses(group)} could use only ${where}, and waited ${formatPercent(wait)} of the time`,
    remedy,
  };
}

function oversubscribed(group: Oversubscription): Finding {
  const { threads, cpus, processes, largest } = group;
  const { name, threads: own } = largest[0]!;
  const whose = processes > 1 && own > 1 ? `, of which ${own} were one ${name}'s` : '';
  return {
    kind: 'oversubscribed',
    what: `up to ${threads} busy threads took turns on ${count(cpus, 'CPU')}${whose}`,
    remedy: remedyForCount(group),
  };
}

const ifMostly = <T>({ busySeconds }: ThreadEvidence, lasting: Lasting<T> | undefined): T | undefined =>
  lasting && lasting.seconds > MOSTLY * busySeconds ? lasting.last : undefined;

function sharedCore({ sharedCores, snapshots }: ThreadEvidence): Omit<Finding, 'kind'> | undefined {
  const shared = [...sharedCores].filter(([, core]) => core.snapshots > Math.max(1, MOSTLY * snapshots));
  if (shared.length === 0) return undefined;
  const [cpu, { threads }] = shared[0]!;
  const more = shared.length > 1 ? `, as did others on ${count(shared.length - 1, 'more core')}` : '';
  return {
    what: `${listSome(threads)} shared the core of CPU ${cpu} while another core was free${more}`,
    remedy: { advice: "check the launcher's binding" },
  };
}

/** The findings that held for most of the time. */
export function findingsOfCpus(model: JobModel): Finding[] {
  const { evidence } = model;
  const [inMask, inAll] = [ifMostly(evidence, evidence.starved), ifMostly(evidence, evidence.oversubscribed)];
  const shared = inMask ? starved(inMask, model) : sharedCore(evidence);
  return [
    ...(shared ? [{ kind: 'shared-core', ...shared } as const] : []),
    ...(inAll ? [oversubscribed(inAll)] : []),
  ];
}

/** Threads that waited until dino gave them other CPUs. */
export function mendedWaiting(model: JobModel): Finding[] {
  const { beforeMoves, widenedRanks } = model;
  const waited = `the threads of ${count(widenedRanks.count, 'rank')} waited for a CPU`;
  const found = beforeMoves?.starved
    ? starved(beforeMoves.starved, model)
    : widenedRanks.count > 0 && { what: waited };
  return found ? [{ kind: 'shared-core', ...found, isMended: true }] : [];
}

export function findingsOfDomains({ evidence, beforeMoves, movedThreads, settings }: JobModel): Finding[] {
  const lasting = ifMostly(evidence, evidence.lopsided);
  const imbalance = lasting ?? (movedThreads.count > 0 ? beforeMoves?.imbalance : undefined);
  const idle = [...evidence.idleSeconds].flatMap(([domain, seconds]) =>
    seconds > MOSTLY * evidence.busySeconds ? domain : [],
  );
  const findings: (Finding | false | undefined)[] = [
    imbalance && {
      kind: 'lopsided',
      what: `the memory-intensive threads were unevenly spread: ${imbalance.most} in one memory domain, and ${imbalance.least || 'none'} in another`,
      remedy: lasting && tryDino(settings, 'look for other load or a binding that kept them together'),
      isMended: !lasting,
    },
    idle.length > 0 && {
      kind: 'idle-domain',
      what: `${idle.length > 1 ? 'domains' : 'domain'} ${formatList(idle)} had no busy thread of this job while another had several`,
      remedy: tryDino(settings, 'look for other load or a binding that kept threads out'),
    },
  ];
  return findings.flatMap((finding) => finding || []);
}
