// Widens the share of a rank whose threads wait for a CPU while other CPUs of the allocation are idle. It needs only
// the scheduler's figures, so it works on one domain and without any sensor. A share never shrinks again.
import type { Emit } from '../host/events.js';
import type { Host } from '../host/host.js';
import type { JobThread } from '../host/job.js';
import type { Rank } from '../shares/rank.js';
import { countCpus, fromMask, toMask, type CpuMask } from '../topology/cpu-set.js';
import { domainsIn, type Machine } from '../topology/machine.js';
import { sum } from '../util/collections.js';
import type { Pins } from './pins.js';

/** Threads must wait in two such periods in a row, and a CPU be idle through the second. */
const PERIOD_SECONDS = 0.5;
/** A CPU of another node must be idle for this long. Its own rank may only be late, and the way there costs locality. */
const OTHER_NODE_SECONDS = 5;
/** In CPUs. Less waiting, or less use of a CPU, is the noise of helpers and of the kernel's accounting. */
const NOISE_CPUS = 0.3;

export interface RankMask {
  readonly pid: number;
  readonly rank: Rank;
  /** The rank's own mask: its share, or what its launcher gave it. */
  mask: CpuMask;
  readonly mayWiden: boolean;
  /** Whether it got that only after its program had started, and so after the pools were sized. */
  readonly isLate: boolean;
}

/** By CPU: for how long it has been idle while ranks waited. */
type IdleSeconds = Map<number, number>;

interface Crowd {
  readonly rank: RankMask;
  readonly threads: readonly JobThread[];
}

/** Whole idle cores come first, and among those the nearest. */
function nearestFirst(idle: IdleSeconds, mask: CpuMask, machine: Machine): number[] {
  const own = domainsIn(machine, mask);
  const distances = machine.topology.nodes.find(({ id }) => id === own[0]?.node)?.distances ?? {};
  const candidates = machine.domains.flatMap((domain) => {
    const isOwnNode = own.some(({ node }) => node === domain.node);
    const distance = own.includes(domain) ? 0 : isOwnNode ? 1 : (distances[domain.node ?? -1] ?? 2);
    return domain.cores.flatMap((core) => {
      const free = core.filter((cpu) => idle.has(cpu));
      return free
        .filter((cpu) => isOwnNode || idle.get(cpu)! >= OTHER_NODE_SECONDS)
        .map((cpu, order) => ({ cpu, distance, siblings: core.length - free.length + order }));
    });
  });
  return candidates.sort((a, b) => a.siblings - b.siblings || a.distance - b.distance).map(({ cpu }) => cpu);
}

export class Widening {
  private readonly waitedSeconds = new WeakMap<JobThread, number>();
  private lastAt = -Infinity;
  /** Those that waited in the last period, and how busy each CPU had been by its end. */
  private before:
    { ranks: Set<RankMask>; busySeconds: ReadonlyMap<number, number>; idle: IdleSeconds } | undefined;

  constructor(
    private readonly host: Host,
    private readonly pins: Pins,
    private readonly emit: Emit,
  ) {}

  review(crowds: readonly Crowd[]): void {
    const { host, before } = this;
    const seconds = host.now() - this.lastAt;
    if (seconds < PERIOD_SECONDS) return;
    this.lastAt = host.now();
    const waiting = crowds
      .map((crowd) => ({ ...crowd, cpus: sum(crowd.threads, (thread) => this.newWait(thread)) / seconds }))
      .filter(({ cpus }) => cpus >= NOISE_CPUS);
    this.before = undefined;
    if (waiting.length === 0) return;

    const busySeconds = host.busySeconds();
    const idle: IdleSeconds = new Map();
    for (const [cpu, earlier] of before?.busySeconds ?? [])
      if ((busySeconds.get(cpu) ?? Infinity) - earlier < NOISE_CPUS * seconds)
        idle.set(cpu, (before!.idle.get(cpu) ?? 0) + seconds);
    const unhelped = waiting.filter((crowd) => !before?.ranks.has(crowd.rank) || !this.widen(crowd, idle));
    this.before = { ranks: new Set(unhelped.map(({ rank }) => rank)), busySeconds, idle };
  }

  private newWait(thread: JobThread): number {
    const total = thread.demandSeconds - thread.runSeconds;
    const earlier = this.waitedSeconds.get(thread) ?? total;
    this.waitedSeconds.set(thread, total);
    return total - earlier;
  }

  /** `cpus` is how many its threads wait for. Those that it takes are idle no more. */
  private widen({ rank, threads, cpus }: Crowd & { cpus: number }, idle: IdleSeconds): boolean {
    const { pins } = this;
    const machine = this.host.machine();
    // A thread that has bound itself keeps its binding, and one that the policy has placed is the policy's to help.
    const inShare = threads.filter((thread) => pins.ownMask(thread) === rank.mask);
    if (inShare.every((thread) => pins.get(thread))) return false;

    const open = new Set(fromMask(toMask(rank.rank.allocation.cpus ?? []) & ~rank.mask));
    const candidates = nearestFirst(new Map([...idle].filter(([cpu]) => open.has(cpu))), rank.mask, machine);
    const taken = candidates.slice(0, Math.ceil(cpus - NOISE_CPUS / 2));
    // A pool that was sized for the launcher's mask spins on a smaller one, and is worse off than without dino.
    const first = toMask(rank.rank.cpus);
    const givenBack =
      rank.isLate && cpus >= 1 - NOISE_CPUS && countCpus(first) > countCpus(rank.mask) ? first : 0n;
    const mask = rank.mask | toMask(taken) | givenBack;
    if (mask === rank.mask) return false;

    for (const cpu of taken) idle.delete(cpu);
    for (const thread of inShare) pins.setOwnMask(thread, mask);
    this.emit({ type: 'widen', pid: rank.pid, rank: rank.rank, from: rank.mask, to: mask });
    rank.mask = mask;
    return true;
  }
}
