// What a supervisor answers when `dino top` asks.
import type { JobOptions } from '../config/job-options.js';
import type { StayReason } from '../host/events.js';
import type { ThreadClass } from '../policy/classes.js';
import { formatList, fromMask } from '../topology/cpu-set.js';
import { localShare, meanLocalShare } from '../topology/locality.js';
import { groupBy, sum } from '../util/collections.js';
import type { Move } from './history.js';
import type { JobState } from './job-state.js';
import { verdictOf } from './verdict.js';

export interface ThreadStatus {
  readonly id: number;
  readonly process: number;
  readonly name: string;
  /** Of its process. */
  readonly command: readonly string[] | null;
  readonly rank: number | null;
  /** Its mask, as a list such as `0-3`. */
  readonly cpus: string | null;
  /** The share of the last interval that it spent waiting for a CPU. */
  readonly wait: number;
  readonly domain: number | null;
  readonly class: ThreadClass | null;
  readonly intensity: number | null;
  /** If the intensity was estimated from it: the share of its time beyond the cache. */
  readonly farShare: number | null;
  /** The same for threads that share their data. */
  readonly group: number | null;
  /** Its own where samples tell, and else its process's. */
  readonly locality: number | null;
  /** Why dino has left it where it is. */
  readonly stay: StayReason | null;
}

export interface JobStatus {
  readonly supervisor: number;
  readonly job: string;
  readonly policy: string;
  readonly dryRun: boolean;
  /** It had nothing to measure for until this question woke it, so it knows of no thread yet. */
  readonly asleep: boolean;
  readonly seconds: number;
  readonly source: 'counters' | 'footprint' | null;
  readonly estimate: 'registers' | null;
  readonly domains: readonly { id: number; node: number; cpus: readonly number[] }[];
  /** The busy ones. */
  readonly threads: readonly ThreadStatus[];
  readonly locality: number | null;
  /** Before dino did anything. */
  readonly firstLocality: number | null;
  /** What the summary would begin with, if the job ended now. */
  readonly verdict: readonly string[];
  readonly notes: readonly string[];
  readonly threadMoves: number;
  readonly movedBytes: number;
  readonly recentMoves: readonly Move[];
}

export function statusOf(state: JobState, { label, settings }: JobOptions, asleep: boolean): JobStatus {
  const domains =
    state.machine?.domains.map(({ id, memoryNode, cpus }) => ({ id, node: memoryNode, cpus })) ?? [];
  const processes = [...groupBy(state.latest?.busy ?? [], ({ thread }) => thread.process)].map(
    ([process, busy]) => {
      const { inspector } = state.latest!;
      const placed = busy.map((entry) => ({ ...entry, domain: inspector.domainOf(entry.thread) ?? null }));
      const hot = inspector.memoryOf(process)?.hotBytesByNode ?? new Map<number, number>();
      const hotBytes = sum(hot.values(), Number);
      const nodes = placed.flatMap(({ domain }) => domains[domain ?? -1]?.node ?? []);
      const locality =
        hotBytes < state.machine!.cacheShareBytes * busy.length
          ? null
          : (meanLocalShare(busy.map(({ local }) => local)) ?? localShare(hot, nodes) ?? null);
      return { process, details: inspector.detailsOf(process), placed, hotBytes, locality };
    },
  );
  const located = processes.filter(({ locality }) => locality !== null);
  return {
    supervisor: process.pid,
    job: label,
    policy: settings.policy,
    dryRun: settings.dryRun,
    asleep,
    seconds: state.seconds,
    source: state.source?.source ?? null,
    estimate: state.source?.estimate ?? null,
    domains,
    threads: processes.flatMap(({ process, details, placed, locality }) =>
      placed.map(({ thread, mask, wait, domain, reading, stay, local, group }) => ({
        id: thread.id,
        process: process.id,
        name: process.name,
        command: details?.command ?? null,
        rank: details?.rank ?? null,
        cpus: mask ? formatList(fromMask(mask)) : null,
        wait: Math.min(1, Math.max(0, wait)),
        domain,
        class: reading?.class ?? null,
        intensity: reading?.intensity ?? null,
        farShare: reading?.farShare ?? null,
        group: group ?? null,
        locality: local ?? locality,
        stay: stay ?? null,
      })),
    ),
    locality:
      located.length > 0
        ? sum(located, ({ hotBytes, locality }) => hotBytes * locality!) /
          sum(located, ({ hotBytes }) => hotBytes)
        : null,
    firstLocality: state.latest?.locality?.first ?? null,
    verdict: verdictOf(state, settings),
    notes: [...state.notes, ...state.details],
    threadMoves: state.threadMoves,
    movedBytes: state.movedBytes,
    recentMoves: state.recentMoves,
  };
}
