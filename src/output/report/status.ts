// What a supervisor answers when `dino top` asks.
import type { ThreadClass } from '../../policy/classes.js';
import { formatList, fromMask } from '../../host/topology/cpu-set.js';
import { sum } from '../../util/collections.js';
import type { AccountReport } from './account.js';
import { localityOf, type JobModel, type Move } from './job-model.js';
import { ranksOf, type RankReport } from './rank-reports.js';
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
  /** The fraction of the last interval that it spent waiting for a CPU. */
  readonly wait: number;
  readonly domain: number | null;
  readonly class: ThreadClass | null;
  readonly intensity: number | null;
  /** If the intensity was estimated from it: the fraction of its time beyond the cache. */
  readonly farShare: number | null;
  /** The same for threads that share their data. */
  readonly group: number | null;
  /** Its own where samples tell, and else its process's. */
  readonly locality: number | null;
  /** Why dino has left it where it is. */
  readonly stay: string | null;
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
  readonly account: AccountReport | null;
  readonly ranks: readonly RankReport[];
  readonly notes: readonly string[];
  readonly threadMoves: number;
  readonly movedBytes: number;
  readonly recentMoves: readonly Move[];
}

const MOST = { moves: 20, notes: 10 };

interface Occasion {
  readonly job: string;
  readonly seconds: number;
  readonly asleep: boolean;
  readonly recording?: string;
}

export function statusOf(model: JobModel, { recording, ...occasion }: Occasion): JobStatus {
  const { machine, source, processes, threads } = model.playback;
  const located = new Map([...processes.values()].map((process) => [process, localityOf(process, machine!)]));
  const hot = [...located.values()].flatMap((one) => one ?? []);
  return {
    supervisor: process.pid,
    ...occasion,
    policy: model.settings.policy,
    dryRun: model.settings.dryRun,
    source: source?.source ?? null,
    estimate: source?.estimate === 'registers' ? 'registers' : null,
    domains: machine?.domains ?? [],
    threads: threads.map(
      ({ id, process, mask, wait, domain, class: own, intensity, farShare, group, local }) => ({
        id,
        process: process.id,
        name: process.name,
        command: process.details?.command ?? null,
        rank: process.details?.rank ?? null,
        cpus: mask ? formatList(fromMask(mask)) : null,
        wait,
        domain,
        class: own ?? null,
        intensity,
        farShare,
        group,
        locality: local ?? located.get(process)?.local ?? null,
        stay: model.totalsOf(process).stay,
      }),
    ),
    locality:
      hot.length > 0
        ? sum(hot, ({ hotMiB, local }) => hotMiB * local) / sum(hot, ({ hotMiB }) => hotMiB)
        : null,
    firstLocality: model.locality?.first ?? null,
    verdict: verdictOf(model, recording).lines,
    account: model.account.report,
    ranks: ranksOf(model).filter((rank) => rank.processes.some((id) => processes.has(id))),
    notes: model.notes(undefined, 'detail').slice(0, MOST.notes),
    threadMoves: model.threadMoves,
    movedBytes: model.movedBytes,
    recentMoves: model.latestMoves.slice(-MOST.moves),
  };
}
