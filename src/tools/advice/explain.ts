// What the advice changes and why, and what to expect of it.
import { findingsOfData } from '../../output/report/findings/of-data.js';
import { countCpus, formatList } from '../../host/topology/cpu-set.js';
import type { Machine } from '../../host/topology/machine.js';
import { groupBy, sum } from '../../util/collections.js';
import { count, formatPercent, listSome } from '../../util/units.js';
import { spansNodes, type Assignment, type Member } from './assign.js';
import { modelledSaving } from './expectation.js';
import type { RecordedJob, RecordedThread } from './recorded-job.js';

const MOST_LISTED = 8;
/** Of the threads' time: waiting for a CPU, or away from their usual domains. And of hot memory. */
const NOTABLE = { wait: 0.1, wandering: 0.1, remote: 0.1 };

function nameOf({ owner, program, threads }: Member, moved: readonly RecordedThread[]): string {
  const whole =
    'rank' in owner
      ? `rank ${owner.rank}`
      : owner.process > 0
        ? `process ${owner.process} of ${program}`
        : program;
  const name =
    moved.length === threads.length
      ? whole
      : `thread ${formatList(moved.map(({ order }) => order))} of ${whole}`;
  return `${name} (${moved.some(({ isHungry }) => isHungry) ? 'memory-intensive' : 'compute-bound'})`;
}

function describeMoves({ members, seats, start }: Assignment, machine: Machine): string[] {
  const isByNode = machine.domains.length === machine.cpusOfNode.size;
  const place = (id: number): string => (isByNode ? `node ${machine.domains[id]!.node}` : `domain ${id}`);
  const moves = members.flatMap((member) => {
    const moved = member.threads.filter((thread) => start.domains.get(thread) !== seats.get(thread)!.domain);
    const ways = groupBy(
      moved,
      (thread) => `from ${place(start.domains.get(thread)!)} to ${place(seats.get(thread)!.domain)}`,
    );
    return [...ways].map(([way, some]) => `  ${nameOf(member, some)} ${way}`);
  });
  if (moves.length === 0) return [];
  const hungry = members.flatMap(({ threads }) => threads).filter(({ isHungry }) => isHungry);
  const spread = (domainOf: (thread: RecordedThread) => number): string => {
    const counts = machine.domains.map(({ id }) => hungry.filter((thread) => domainOf(thread) === id).length);
    return [...new Set([Math.min(...counts), Math.max(...counts)])].join(' to ');
  };
  const [before, after] = [
    spread((thread) => start.domains.get(thread)!),
    spread((thread) => seats.get(thread)!.domain),
  ];
  return [
    `each ${isByNode ? 'node' : 'cache'} gets ${after} of the ${count(hungry.length, 'memory-intensive thread')}, and had ${before} ${start.isRecorded ? 'in the recorded run' : 'in the usual order'}. That moves:`,
    ...moves.slice(0, MOST_LISTED),
    ...(moves.length > MOST_LISTED ? [`  and ${moves.length - MOST_LISTED} more`] : []),
  ];
}

/** What went wrong in the recorded run, and any fixed placement mends. */
function describeMended({ threads, locality = 1 }: RecordedJob): string[] {
  const seconds = sum(threads, (thread) => thread.seconds);
  const wait = sum(threads, ({ waitSeconds }) => waitSeconds) / seconds;
  const away =
    1 - sum(threads, (thread) => thread.secondsByDomain.get(thread.domain ?? -1) ?? thread.seconds) / seconds;
  const faults = [
    wait >= NOTABLE.wait && `waited for a CPU ${formatPercent(wait)} of the time`,
    away >= NOTABLE.wandering && `spent ${formatPercent(away)} of their time away from their usual domains`,
    1 - locality >= NOTABLE.remote && `had only ${formatPercent(locality)} of their hot memory local`,
  ].filter((fault) => fault !== false);
  return faults.length > 0
    ? [`in the recorded run the threads ${listSome(faults)} (measured); here each has CPUs to stay on`]
    : [];
}

function describeData({ profile, threads }: RecordedJob, assignment: Assignment, machine: Machine): string[] {
  const spanning = assignment.members.filter((member) => spansNodes(member, assignment, machine));
  if (spanning.length === 0) return [];
  const prefix =
    'put "numactl --interleave=all" before the program, or before "dino run" where that starts it';
  // The recorded threads may have been on one node, where these were no findings.
  const findings = findingsOfData(profile, false).map(({ kind, what, remedy }) =>
    kind === 'shared-data'
      ? `${what}: ${prefix}`
      : `${what}. No binding mends that: ${remedy!.advice}. Until then, ${prefix}`,
  );
  const isShared = threads.some((thread) => thread.isHungry && thread.sharingSeconds > thread.ownDataSeconds);
  return !profile && isShared ? [`threads on several nodes will share their data: ${prefix}`] : findings;
}

export function explain(
  job: RecordedJob,
  assignment: Assignment,
  machine: Machine,
  isRecordedMachine: boolean,
): string[] {
  const { mostThreads, members, seats, start } = assignment;
  const [moves, mended] = [
    describeMoves(assignment, machine),
    isRecordedMachine && seats.size <= countCpus(machine.mask) ? describeMended(job) : [],
  ];
  const isOversubscribed = members.length > countCpus(machine.mask);
  const variables = [...new Set(job.threads.flatMap(({ pools }) => pools))];
  const cut =
    mostThreads &&
    listSome(
      (variables.length > 0 ? variables : ['OMP_NUM_THREADS']).map((name) => `${name}=${mostThreads}`),
    );
  const unchanged = job.isLittleMeasured
    ? 'this keeps the threads in their order, but too little was measured to say that it is a good one: record a longer run'
    : start.isRecorded
      ? 'the job was well placed already, and this keeps it as it ran'
      : 'no order of the threads is better than the plain one';
  return [
    ...(job.whyUnsteady
      ? [`the job changes too much for a fixed placement: ${job.whyUnsteady}. Prefer a supervised "dino run"`]
      : []),
    ...mended,
    ...moves,
    ...(moves.length > 0
      ? [
          `expected, as modelled for a current server with all memory local: the memory-intensive threads take ${formatPercent(Math.max(0, modelledSaving(assignment, machine)))} less time. Check it with "dino compare"`,
        ]
      : []),
    ...(moves.length === 0 && (mended.length === 0 || !start.isRecorded) && !cut ? [unchanged] : []),
    ...(cut ? [`the job has more threads than the machine has CPUs, so run it with ${cut}`] : []),
    ...(isOversubscribed
      ? [
          `its ${members.length} ${job.ranks ? 'ranks' : 'processes'} outnumber the CPUs, which no placement mends`,
        ]
      : []),
    ...describeData(job, assignment, machine),
    ...(isRecordedMachine
      ? []
      : [
          'which threads are memory-intensive was measured on another machine, whose caches and problem size may differ',
        ]),
    ...job.caveats,
  ];
}
