// The planner's best place for each thread of a recorded job. No memory has been touched yet, so no move has a price.
import { isDeepStrictEqual } from 'node:util';
import type { Placement, Snapshot } from '../../policy/contract.js';
import { gainOf, Search } from '../../policy/search/search.js';
import { OVERSUBSCRIPTION, type AppetiteOf } from '../../policy/search/weights.js';
import { divide } from '../../host/shares/divide.js';
import { idleDomains } from '../../core/measure/snapshot.js';
import { countCpus, type CpuMask } from '../../host/topology/cpu-set.js';
import { describeMachine, domainsIn, type Machine } from '../../host/topology/machine.js';
import { groupBy, sum } from '../../util/collections.js';
import { RecordedThread, type RecordedJob } from './recorded-job.js';

/** As the default policy has it for a memory-intensive thread. */
const HUNGER = 0.7;
const MOST_SEARCHES = 16;

/** A rank, or a process that is none. */
export interface Member {
  readonly program: string;
  readonly owner: RecordedThread['owner'];
  readonly threads: readonly RecordedThread[];
  /** Whether each of its threads may go to any node. */
  readonly maySplit: boolean;
}

export interface Assignment {
  readonly members: readonly Member[];
  /** Each thread's domain, and its CPUs there. */
  readonly seats: ReadonlyMap<RecordedThread, { readonly domain: number; readonly mask: CpuMask }>;
  /** Where the search began: as recorded if that was a fair start, and otherwise as dino deals shares. */
  readonly start: { readonly domains: ReadonlyMap<RecordedThread, number>; readonly isRecorded: boolean };
  /** Set if each member's pool had to be cut to so many threads. */
  readonly mostThreads: number | undefined;
}

const orderOf = ({ owner }: Member): number => ('rank' in owner ? owner.rank : owner.process);

function membersOf(
  { threads, ranks, profile }: RecordedJob,
  machine: Machine,
  mostThreads: number,
): Member[] {
  const byOwner = groupBy(threads, ({ owner, program }) =>
    'rank' in owner ? owner.rank : `${owner.process} ${program}`,
  );
  // A rank that was never busy needs a place too.
  for (let rank = 0; rank < (ranks ?? 0); rank++)
    if (!byOwner.has(rank)) byOwner.set(rank, [new RecordedThread(threads[0]!.program, { rank }, 0, [])]);
  const isTouchedByOne = profile?.data.some(
    ({ touch, usage }) => touch?.soleThread != null && usage === 'parts',
  );
  const members = [...byOwner.values()].map((all): Member => {
    const own = all.sort((a, b) => a.order - b.order).slice(0, mostThreads);
    const hasOwnData = own.every((one) => one.ownDataSeconds > one.sharingSeconds || !one.isHungry);
    const isWorthSplitting =
      hasOwnData && !isTouchedByOne && own.filter(({ isHungry }) => isHungry).length > 1;
    const maySplit =
      own.length > Math.min(...machine.cpusOfNode.values()) ||
      (byOwner.size < machine.cpusOfNode.size && isWorthSplitting);
    return { program: own[0]!.program, owner: own[0]!.owner, threads: own, maySplit };
  });
  return members.sort((a, b) => (ranks ? 0 : a.program.localeCompare(b.program)) || orderOf(a) - orderOf(b));
}

/** Each member in its share, with its threads dealt over that. */
function dealt(members: readonly Member[], machine: Machine): Map<RecordedThread, number> {
  const shares = divide(machine, members.length, Math.max(...members.map(({ threads }) => threads.length)));
  return new Map(
    members.flatMap(({ threads }, index) => {
      const cpus = domainsIn(machine, shares[index]!).flatMap(({ id, mask }) =>
        Array<number>(countCpus(mask & shares[index]!)).fill(id),
      );
      return threads.map(
        (thread, at) => [thread, cpus[Math.floor((at * cpus.length) / threads.length)]!] as const,
      );
    }),
  );
}

function snapshotOf(
  members: readonly Member[],
  machine: Machine,
  domains: ReadonlyMap<RecordedThread, number>,
): Snapshot {
  const [all, nodeOf] = [
    machine.domains.map(({ id }) => id),
    (id: number): number => machine.domains[id]!.memoryNode,
  ];
  let id = 0;
  return {
    seconds: 0,
    source: 'counters',
    classes: { devil: 1, superDevil: Infinity, window: 1, votes: 1 },
    pin: 'domain',
    domains: idleDomains(machine),
    threads: members.flatMap(({ program, threads, maySplit }, process) =>
      threads.map((thread) => {
        const domain = domains.get(thread)!;
        const isTied = threads.length > 1 && !maySplit;
        return {
          ...{ id: id++, process, name: program, intensity: thread.hunger, history: [thread.hunger] },
          ...{ domain, placed: false, home: null, hotBytes: 0 },
          allowedDomains: isTied ? all.filter((other) => nodeOf(other) === nodeOf(domain)) : null,
          togetherDomains: isTied ? all.filter((other) => nodeOf(other) !== nodeOf(domain)) : undefined,
        };
      }),
    ),
  };
}

const appetiteOf: AppetiteOf = ({ intensity }) => ({ hunger: HUNGER * intensity, horizonSeconds: Infinity });

/** A pool that was given no size has a thread for each CPU, on any machine. Each stands for the recorded one in its part of the team. */
function grown(job: RecordedJob, machine: Machine): RecordedJob {
  const { threads, ranks, hasThreadCount } = job;
  const cpus = countCpus(machine.mask);
  const isOnePool = threads.every(
    ({ owner, pools }) => pools.length > 0 && isDeepStrictEqual(owner, threads[0]!.owner),
  );
  if (ranks || hasThreadCount || !isOnePool || threads.length !== countCpus(job.machine.mask)) return job;
  const team = threads.toSorted((a, b) => a.order - b.order);
  const copyOf = (order: number): RecordedThread => {
    const model = team[Math.floor((order * team.length) / cpus)]!;
    return Object.assign(new RecordedThread(model.program, model.owner, order, model.pools), model, {
      order,
    });
  };
  return { ...job, threads: Array.from({ length: cpus }, (_, order) => copyOf(order)) };
}

/** `isRecordedMachine` if the domains in the recording are this machine's. */
export function assign(recordedJob: RecordedJob, machine: Machine, isRecordedMachine: boolean): Assignment {
  const job = isRecordedMachine ? recordedJob : grown(recordedJob, machine);
  const cpus = countCpus(machine.mask);
  const whole = membersOf(job, machine, Infinity);
  const isOversubscribed =
    sum(whole, ({ threads }) => threads.length) > cpus && whole.some(({ threads }) => threads.length > 1);
  const mostThreads = isOversubscribed ? Math.max(1, Math.floor(cpus / whole.length)) : undefined;
  const nodesOf = (
    threads: readonly RecordedThread[],
    domains: ReadonlyMap<RecordedThread, number>,
  ): number => new Set(threads.map((thread) => machine.domains[domains.get(thread)!]?.memoryNode)).size;
  const unsplit = mostThreads ? membersOf(job, machine, mostThreads) : whole;
  const shared = dealt(unsplit, machine);
  // Where the ranks do not divide among the nodes, some must span two.
  const members = unsplit.map((one) => ({
    ...one,
    maySplit: one.maySplit || nodesOf(one.threads, shared) > 1,
  }));
  const threads = members.flatMap((member) => member.threads);

  const gainFrom = (
    from: ReadonlyMap<RecordedThread, number>,
    to: ReadonlyMap<RecordedThread, number>,
  ): number => {
    const placements = threads.map((one, thread): Placement => ({ thread, domain: to.get(one)! }));
    return gainOf(placements, snapshotOf(members, machine, from), appetiteOf);
  };
  const recorded = new Map(threads.map((thread) => [thread, thread.domain ?? -1]));
  const isRecorded =
    isRecordedMachine &&
    !mostThreads &&
    [...recorded.values()].every((domain) => machine.domains[domain]) &&
    members.every((member) => member.maySplit || nodesOf(member.threads, recorded) === 1) &&
    gainFrom(recorded, shared) < OVERSUBSCRIPTION / 1000;

  const start = isRecorded ? recorded : shared;
  let best = start;
  for (let search = 0; search < MOST_SEARCHES; search++) {
    const { placements } = new Search().plan(snapshotOf(members, machine, best), appetiteOf);
    if (placements.every(({ thread, domain }) => best.get(threads[thread]!) === domain)) break;
    best = new Map(placements.map(({ thread, domain }) => [threads[thread]!, domain]));
  }

  const seats = [...groupBy(threads, (thread) => best.get(thread)!)].flatMap(([domain, here]) => {
    const { cpus, mask } = machine.domains[domain]!;
    // Threads that outnumber the CPUs take fairer turns if the kernel may move them.
    const masks =
      here.length > cpus.length ? [] : divide(describeMachine(machine.topology, { cpus }), here.length, 1);
    return here.map((thread, at) => [thread, { domain, mask: masks[at] ?? mask }] as const);
  });
  return {
    members,
    seats: new Map(seats),
    start: { domains: start, isRecorded },
    mostThreads,
  };
}

export const maskOfMember = ({ threads }: Member, { seats }: Assignment): CpuMask =>
  threads.reduce((all, thread) => all | seats.get(thread)!.mask, 0n);

/** Whether its threads need places of their own, because its mask spans nodes. */
export const spansNodes = (member: Member, assignment: Assignment, machine: Machine): boolean =>
  new Set(domainsIn(machine, maskOfMember(member, assignment)).map(({ node }) => node)).size > 1;

/** OpenBLAS and others of its kind start threads of their own, which OMP_PLACES does not reach. */
export const isOpenMpTeam = ({ threads }: Member): boolean => threads[0]!.pools.includes('OMP_NUM_THREADS');
