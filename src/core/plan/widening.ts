// Lends idle CPUs to a rank that has too few, and takes them back when others need them. It uses only the scheduler's
// figures, so it works on one domain and without any sensor.
//
// A rank gets all the idle CPUs of the nearest kind, not only as many as it lacks. The kernel then spreads its threads
// over whichever stay idle, so jobs that borrow at the same moment do not pile on the same few.
import type { Host } from '../../host/host.js';
import type { JobThread } from '../../host/job.js';
import { countCpus, fromMask, hasCpu, toMask, type CpuMask } from '../../host/topology/cpu-set.js';
import { domainsIn, type Machine } from '../../host/topology/machine.js';
import { sum } from '../../util/collections.js';
import { IDLE_CPU_SECONDS, IDLE_REMOTE_CPU_SECONDS, WAITING_NOISE_CPUS } from '../tunables.js';

export interface Borrower {
  /** The mask that it has without a loan, and all that the job's ranks may use. */
  readonly own: CpuMask;
  readonly allocation: CpuMask;
  /** Its share, while it is known to need that because it was told to start more threads than it has CPUs. */
  readonly needed: CpuMask | undefined;
  /** Its mask with the loan, and the load of others that there was on its own before. */
  loan: { readonly mask: CpuMask; readonly othersBefore: number } | undefined;
}

export interface Oversubscription {
  readonly borrower: Borrower;
  readonly threads: readonly JobThread[];
}

/** In CPUs, over the last period. */
interface Usage {
  readonly waited: number;
  readonly ran: number;
}

/** Whole idle cores of its own nodes, or else their idle CPUs, or else those of the nearest node that has any. */
function nearestIdle(idle: ReadonlyMap<number, number>, mask: CpuMask, machine: Machine): CpuMask {
  const own = domainsIn(machine, mask);
  const distances = machine.topology.nodes.find(({ id }) => id === own[0]?.node)?.distances ?? {};
  const kinds = machine.domains.flatMap(({ node, cores }) => {
    const isOwnNode = own.some((domain) => domain.node === node);
    return cores.flatMap((core) =>
      core
        .filter((cpu) => (idle.get(cpu) ?? -1) >= (isOwnNode ? 0 : IDLE_REMOTE_CPU_SECONDS))
        .map((cpu) => ({
          cpu,
          node: isOwnNode ? -1 : node,
          distance: isOwnNode ? Number(!core.every((one) => idle.has(one))) : (distances[node ?? -1] ?? 2),
        })),
    );
  });
  const [nearest] = kinds.sort((a, b) => a.distance - b.distance);
  return toMask(
    kinds.flatMap(({ cpu, node, distance }) =>
      node === nearest!.node && distance === nearest!.distance ? cpu : [],
    ),
  );
}

export class Widening {
  private readonly seen = new WeakMap<JobThread, Usage>();
  private lastAt = -Infinity;
  /** Kept only while some rank is short of CPUs. */
  private before:
    | { short: Set<Borrower>; busySeconds: ReadonlyMap<number, number>; idleSeconds: Map<number, number> }
    | undefined;

  constructor(private readonly host: Host) {}

  /** Changes the loans. */
  review(oversubscribed: readonly Oversubscription[]): void {
    const { host, before } = this;
    const seconds = host.now() - this.lastAt;
    if (
      seconds <
      IDLE_CPU_SECONDS[oversubscribed.some(({ borrower }) => borrower.needed) ? 'declared' : 'usual']
    )
      return;
    this.lastAt = host.now();
    const short = oversubscribed
      .map(({ borrower, threads }) => ({ borrower, usage: this.usageOf(threads, seconds) }))
      .filter(({ borrower, usage }) => borrower.needed || usage.waited >= WAITING_NOISE_CPUS);
    this.before = undefined;
    if (short.length === 0) return;

    const busySeconds = host.busySeconds();
    const loadOn = (cpu: number): number =>
      ((busySeconds.get(cpu) ?? 0) - (before!.busySeconds.get(cpu) ?? 0)) / seconds;
    const idleSeconds = new Map<number, number>();
    for (const cpu of before ? host.machine().domainOfCpu.keys() : [])
      if (loadOn(cpu) < WAITING_NOISE_CPUS)
        idleSeconds.set(cpu, (before!.idleSeconds.get(cpu) ?? 0) + seconds);
    const unchanged = short.filter(
      ({ borrower, usage }) =>
        !before?.short.has(borrower) || !this.change(borrower, usage, idleSeconds, loadOn),
    );
    this.before = { short: new Set(unchanged.map(({ borrower }) => borrower)), busySeconds, idleSeconds };
  }

  private usageOf(threads: readonly JobThread[], seconds: number): Usage {
    let [waited, ran] = [0, 0];
    for (const thread of threads) {
      const total = { waited: thread.demandSeconds - thread.runSeconds, ran: thread.runSeconds };
      const earlier = this.seen.get(thread) ?? total;
      this.seen.set(thread, total);
      waited += (total.waited - earlier.waited) / seconds;
      ran += (total.ran - earlier.ran) / seconds;
    }
    return { waited, ran };
  }

  /** Returns whether the loan has changed. */
  private change(
    borrower: Borrower,
    { ran, waited }: Usage,
    idleSeconds: ReadonlyMap<number, number>,
    loadOn: (cpu: number) => number,
  ): boolean {
    const { own, allocation, needed = 0n, loan } = borrower;
    const mask = loan?.mask ?? own;
    const others = sum(fromMask(mask), loadOn) - ran;
    const open = new Map([...idleSeconds].filter(([cpu]) => hasCpu(allocation & ~mask, cpu)));
    const ofShare = needed & toMask([...open.keys()]);
    const more =
      ofShare || (waited >= WAITING_NOISE_CPUS ? nearestIdle(open, mask, this.host.machine()) : 0n);
    if (more === 0n) {
      const isNeededByOthers =
        loan && waited >= WAITING_NOISE_CPUS && others - loan.othersBefore >= WAITING_NOISE_CPUS;
      if (isNeededByOthers) borrower.loan = undefined;
      return isNeededByOthers === true;
    }
    // A launcher's core outside the share is in another rank's, and may be on another node.
    const kept = countCpus(ofShare) > countCpus(mask) ? mask & needed : mask;
    borrower.loan = { mask: kept | more, othersBefore: loan?.othersBefore ?? others };
    return true;
  }
}
