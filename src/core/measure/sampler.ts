// The one sampler, which serves the planner, the account and the profile. It keeps three kinds of samples going:
// the hardware's addresses, for as long as it delivers them; bursts of register samples; and slow samples of the code.
import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import type { Machine } from '../../host/topology/machine.js';
import { sum } from '../../util/collections.js';
import type { Emit } from '../events.js';
import { Bursts } from '../memory/bursts.js';
import type { PageMover } from '../memory/mover.js';
import { drainSamples, type Access } from '../memory/sample-feed.js';
import type { MemoryScanner } from '../memory/scanner.js';
import type { Settings } from '../settings/options.js';
import { BUSY_DRAIN_SECONDS, HARDWARE_TRIAL } from '../tunables.js';
import type { BusyPeriod } from './busy-threads.js';
import { CodeStreams } from './code-streams.js';

/** So many are read in a second at least, however many threads there are. */
const ENOUGH_PER_SECOND = 200;

export class Sampler {
  readonly code: CodeStreams;
  private allBursts: Bursts | undefined;
  private accesses: readonly Access[] = [];
  private trial = { seconds: 0, addressesBefore: 0 };
  /** Whether the kernel's balancing acts on any of the job, as was last told. */
  private isBalanced: boolean;
  private lastPollAt: number;
  private addressesSeen = 0;
  private isDraining = false;

  constructor(
    private readonly host: Host,
    private readonly scanner: MemoryScanner,
    private readonly mover: PageMover,
    private readonly isHungry: (thread: JobThread, by: 'counters' | 'any reading') => boolean,
    private readonly settings: Settings,
    private readonly emit: Emit,
    private readonly signal: AbortSignal,
  ) {
    this.lastPollAt = host.now();
    this.isBalanced = host.kernelBalances;
    this.code = new CodeStreams(host, emit);
    this.adoptSource();
  }

  /** Undefined unless they are the source of addresses. */
  get bursts(): Bursts | undefined {
    return this.allBursts?.feedsModels ? this.allBursts : undefined;
  }

  farShareOf(thread: JobThread): number | undefined {
    return this.allBursts?.latestFarShareOf(thread);
  }

  /** Stops sampling these threads, or all if none are given. */
  release(threads?: Iterable<JobThread>): void {
    this.allBursts?.release(threads);
  }

  /** Once an interval, after the scanner. Without an audience it takes only what the planner needs. */
  async update(
    byProcess: ReadonlyMap<JobProcess, readonly BusyPeriod[]>,
    machine: Machine,
    hasAudience: boolean,
  ): Promise<void> {
    const elapsed = this.host.now() - this.lastPollAt;
    this.lastPollAt += elapsed;
    const isBalanced = [...byProcess.keys()].some((process) => this.scanner.memoryOf(process).isBalanced);
    if (byProcess.size > 0 && isBalanced !== this.isBalanced) this.tellSource(isBalanced);
    if (this.host.sampler?.isPrecise) this.judgeSource([...byProcess.values()].flat(), elapsed);
    this.accesses = (await (hasAudience ? this.allBursts : this.bursts)?.take(byProcess, machine)) ?? [];
  }

  /** Whether samples are about to tell what a thread uses, and whether that is its own. */
  isLearning(thread: JobThread): boolean {
    if (this.bursts) return this.bursts.isLearning(thread);
    const { hasPreciseSamples, samples } = this.scanner.memoryOf(thread.process);
    const hasSiblings = this.mover.threadsOf(thread.process) > 1;
    return (
      hasPreciseSamples &&
      hasSiblings &&
      samples.isBecomingKnown(thread) &&
      this.isHungry(thread, 'any reading')
    );
  }

  /** A thread's pages set out as it moves, by its last samples. A burst after that finds those that were missed. */
  feedMover(moved: ReadonlySet<JobThread>, machine: Machine): void {
    if (!this.bursts) return this.watchTargets(machine);
    const remembered = [...moved].flatMap(
      (thread) => this.scanner.memoryOf(thread.process).samples.of(thread)?.byAddress ?? [],
    );
    const fresh = this.accesses.filter(({ thread }) => !moved.has(thread));
    this.accesses = [];
    this.mover.offer([...remembered.map((sample) => ({ ...sample, earlier: [] })), ...fresh]);
    this.bursts.hurry(this.mover.takeServed());
  }

  private watchTargets({ domainOfCpu }: Machine): void {
    const [{ sampler }, { targets }] = [this.host, this.mover];
    if (!sampler) return;
    for (const process of new Set([...targets.keys()].map((thread) => thread.process)))
      this.scanner.memoryOf(process).samples.retain((thread) => targets.has(thread));
    sampler.watch([...targets.keys()], [...domainOfCpu.keys()]);
    if (sampler.unsampled > 0)
      this.emit({ type: 'note', text: 'some threads had no address samples; raise ulimit -l and ulimit -n' });
    if (targets.size > 0 && !this.isDraining) void this.keepDraining();
  }

  /** Slows to once an interval when there is nothing to learn or to move. */
  private async keepDraining(): Promise<void> {
    const { host, mover, scanner, settings, signal } = this;
    this.isDraining = true;
    for (let pause = settings.interval; !signal.aborted && host.sampler; await host.sleep(pause, signal)) {
      const accesses = drainSamples(host, scanner, (process) => mover.threadsOf(process) > 1);
      this.addressesSeen += accesses.length;
      const isBusy = mover.offer(accesses) || mover.takeServed().length > 0;
      // Other threads wait for those that are being learnt, but not for long.
      const isLearning = [...mover.targets.keys()].some((thread) => this.isLearning(thread));
      pause = isBusy || isLearning ? BUSY_DRAIN_SECONDS : Math.min(2 * pause, settings.interval);
    }
  }

  private judgeSource(periods: readonly BusyPeriod[], elapsed: number): void {
    const { host, mover, trial } = this;
    const isTried = ({ thread }: BusyPeriod): boolean =>
      mover.targets.has(thread) && this.isHungry(thread, 'any reading');
    trial.seconds += elapsed * sum(periods, (period) => (isTried(period) ? period.run : 0));
    // With many threads the trial's time passes within one poll, before any samples have been read.
    if (trial.seconds < HARDWARE_TRIAL.seconds * Math.max(1, periods.filter(isTried).length)) return;
    const wanted = Math.min(
      HARDWARE_TRIAL.leastAddressesPerSecond * trial.seconds,
      ENOUGH_PER_SECOND * HARDWARE_TRIAL.seconds,
    );
    const isUseless = this.addressesSeen - trial.addressesBefore < wanted;
    this.trial = { seconds: 0, addressesBefore: this.addressesSeen };
    if (!isUseless || !host.replaceSampler) return;
    const { source } = host.sampler!;
    host.replaceSampler();
    const next = this.adoptSource();
    this.emit({
      type: 'note',
      isDetail: true,
      text: `${source} opened but gave too few addresses, so dino went on with ${next ?? 'none'}`,
    });
  }

  private adoptSource(): string | undefined {
    const { host } = this;
    const registers = host.registers ?? host.code;
    const missesOften = (thread: JobThread): boolean => this.isHungry(thread, 'counters');
    this.allBursts?.release();
    this.allBursts =
      registers && new Bursts(host, registers, this.scanner, missesOften, this.emit, !!host.registers);
    return this.tellSource(this.isBalanced);
  }

  private tellSource(kernelBalances: boolean): string | undefined {
    const { host } = this;
    const source = host.registers ? 'registers' : host.sampler?.source;
    this.isBalanced = kernelBalances;
    this.emit({ type: 'sampler', source, whyNone: host.whyNoSampler, kernelBalances });
    return source;
  }
}
