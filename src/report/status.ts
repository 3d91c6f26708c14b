// What a supervisor answers when `dino top` asks.
import { groupBy, sum } from '../util/collections.js';
import type { ThreadClass } from '../policy/classes.js';
import { pinLine } from '../recording/recorder.js';
import type { JobOptions } from '../config/job-options.js';
import type { Emit, EventOf } from '../host/events.js';
import type { Machine } from '../topology/machine.js';
import type { Move } from './history.js';
import { localShare } from './locality.js';

const RECENT_MOVES = 20;

export interface ThreadStatus {
  readonly id: number;
  readonly process: number;
  readonly name: string;
  readonly domain: number | null;
  readonly class: ThreadClass | null;
  readonly intensity: number | null;
  /** Its process's. */
  readonly locality: number | null;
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
  readonly domains: readonly { id: number; node: number; cpus: readonly number[] }[];
  /** The busy ones. */
  readonly threads: readonly ThreadStatus[];
  readonly locality: number | null;
  readonly threadMoves: number;
  readonly movedBytes: number;
  readonly recentMoves: readonly Move[];
}

/** Keeps the latest events, and does no other work until it is asked. */
export class Status {
  private machine: Machine | undefined;
  private source: JobStatus['source'] = null;
  private interval: EventOf<'interval'> | undefined;
  private readonly moves: Move[] = [];
  private threadMoves = 0;
  private movedBytes = 0;

  constructor(private readonly options: JobOptions) {}

  readonly onEvent: Emit = (event) => {
    if (event.type === 'machine') this.machine = event.machine;
    else if (event.type === 'source') this.source = event.source;
    else if (event.type === 'interval') this.interval = event;
    else if (event.type === 'pin' && event.from !== event.to) {
      this.threadMoves++;
      this.remember({ ...pinLine(event), t: this.seconds, name: event.thread.process.name });
    } else if (event.type === 'pages') {
      const { type, process, node, bytes, reason } = event;
      this.movedBytes += bytes;
      const same = this.moves.find(
        (move) =>
          move.t >= (this.interval?.seconds ?? 0) &&
          move.type === type &&
          move.process === process.id &&
          move.node === node,
      );
      if (same?.type === 'pages') same.bytes += bytes;
      else
        this.remember({
          type,
          t: this.seconds,
          process: process.id,
          node,
          bytes,
          reason,
          name: process.name,
        });
    }
  };

  describe(asleep: boolean): JobStatus {
    const { label, settings } = this.options;
    const domains =
      this.machine?.domains.map(({ id, memoryNode, cpus }) => ({ id, node: memoryNode, cpus })) ?? [];
    const processes = [...groupBy(this.interval?.busy ?? [], ({ thread }) => thread.process)].map(
      ([process, busy]) => {
        const { inspector } = this.interval!;
        const placed = busy.map((entry) => ({ ...entry, domain: inspector.domainOf(entry.thread) ?? null }));
        const hot = inspector.memoryOf(process)?.hotBytesByNode ?? new Map<number, number>();
        const hotBytes = sum(hot.values(), Number);
        const nodes = placed.flatMap(({ domain }) => domains[domain ?? -1]?.node ?? []);
        const locality =
          hotBytes < this.machine!.cacheShareBytes * busy.length ? null : (localShare(hot, nodes) ?? null);
        return { process, placed, hotBytes, locality };
      },
    );
    const located = processes.filter(({ locality }) => locality !== null);
    return {
      supervisor: process.pid,
      job: label,
      policy: settings.policy,
      dryRun: settings.dryRun,
      asleep,
      seconds: this.seconds,
      source: this.source,
      domains,
      threads: processes.flatMap(({ process, placed, locality }) =>
        placed.map(({ thread, domain, reading }) => ({
          id: thread.id,
          process: process.id,
          name: process.name,
          domain,
          class: reading?.class ?? null,
          intensity: reading?.intensity ?? null,
          locality,
        })),
      ),
      locality:
        located.length > 0
          ? sum(located, ({ hotBytes, locality }) => hotBytes * locality!) /
            sum(located, ({ hotBytes }) => hotBytes)
          : null,
      threadMoves: this.threadMoves,
      movedBytes: this.movedBytes,
      recentMoves: this.moves,
    };
  }

  private get seconds(): number {
    return this.interval?.inspector.seconds() ?? 0;
  }

  private remember(move: Move): void {
    if (this.moves.push(move) > RECENT_MOVES) this.moves.shift();
  }
}
