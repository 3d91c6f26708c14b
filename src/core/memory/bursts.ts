// Samples the busy threads' registers in short bursts, and feeds the models from them.
//
// A sample costs the thread an interrupt, and a burst costs dino its decoding. So a thread gets one burst after another
// only while there is something to learn: it is new, it has changed, or its pages are on the move. After that it gets
// one now and then, the more seldom the more threads there are. Every burst has the same rate, and so the same meaning.
import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import { SAMPLES_PER_BURST, type RegisterSampler, type Trigger, type Burst } from '../../host/memory.js';
import type { Machine } from '../../host/topology/machine.js';
import { getOrAdd, median } from '../../util/collections.js';
import type { Emit } from '../events.js';
import { CHANGE_OF_SHARE, LEAST_SECONDS_BETWEEN_BURSTS, NEGLIGIBLE_BYTES } from '../tunables.js';
import { BurstBudget, type Occasion } from './budget.js';
import { farSamples, farShareOf, LEAST_SAMPLES, sparseSamples } from './far-share.js';
import { negligibleOf } from './hot-memory.js';
import type { ProcessMemory } from './process-memory.js';
import { locateSamples, type Access } from './sample-feed.js';
import type { MemoryScanner } from './scanner.js';

/** Each holds 20 to 36 KiB of locked memory and a descriptor. */
const MOST_OPEN_BURSTS = 128;
/**
 * How long a burst is left open, in the thread's run time. If it has few samples after the longest, the thread is in
 * the kernel.
 */
const BURST_SECONDS = { least: 0.05, usual: 0.1, most: 1 };
/** An estimate is the median of the last of so many bursts, and there is none before the first two. */
const BURSTS_PER_ESTIMATE = { first: 2, later: 3 };
const FAILURES_UNTIL_UNREADABLE = 2;

interface BusyThread {
  readonly thread: JobThread;
  readonly idleIntervals: number;
}

class Sampling {
  open: { burst: Burst; trigger: Trigger; runSeconds: number } | undefined;
  shares: number[] = [];
  farShare: number | undefined;
  bursts = 0;
  failures = 0;
  hiddenBursts = 0;
  hasFewMisses = false;
  isWanted = false;
  lastBurstAt = -Infinity;
  /** How large its process may grow before its bursts count no more. */
  mostResidentBytes = Infinity;
  /** The run time that its bursts on the clock so far stand for. */
  countedSeconds: number;

  constructor(
    readonly thread: JobThread,
    readonly memory: ProcessMemory,
  ) {
    this.countedSeconds = thread.runSeconds;
  }

  get isUnreadable(): boolean {
    return this.failures >= FAILURES_UNTIL_UNREADABLE;
  }

  /** Returns whether the thread has changed. */
  addShare(share: number): boolean {
    const before = this.farShare ?? share;
    this.shares = [...this.shares, share].slice(-BURSTS_PER_ESTIMATE.later);
    if (this.shares.length < BURSTS_PER_ESTIMATE.first) return false;
    this.farShare = median(this.shares);
    this.isWanted ||= Math.max(...this.shares) - Math.min(...this.shares) > CHANGE_OF_SHARE;
    return Math.abs(share - before) > CHANGE_OF_SHARE;
  }

  endBurst(): void {
    this.open?.burst.close();
    this.open = undefined;
  }
}

export class Bursts {
  private readonly samplings = new Map<JobThread, Sampling>();
  private readonly budget = new BurstBudget();
  /** Whether a burst that has just ended was unlike its thread's earlier ones. */
  private hasSeenChange = false;
  private threadsOf: ReadonlyMap<JobProcess, readonly BusyThread[]> = new Map();

  /** `missesOften` is for a thread that the counters show to be hungry. Unless it `feedsModels`, it only measures. */
  constructor(
    private readonly host: Host,
    private readonly sampler: RegisterSampler,
    private readonly scanner: MemoryScanner,
    private readonly missesOften: (thread: JobThread) => boolean,
    private readonly emit: Emit,
    readonly feedsModels: boolean,
  ) {}

  /** Once an interval, after the scanner. Returns the sparse accesses of the bursts that have ended. */
  async take(busy: ReadonlyMap<JobProcess, readonly BusyThread[]>, machine: Machine): Promise<Access[]> {
    this.threadsOf = busy;
    this.hasSeenChange = false;
    const accesses: Access[] = [];
    const waiting: Sampling[] = [];
    let [open, threads] = [0, 0];
    for (const [process, members] of busy) {
      const memory = this.scanner.memoryOf(process);
      if (memory.fitsInCache) continue;
      const isSteady = this.scanner.isSteady(process);
      const before = accesses.length;
      let [hasNews, isReadable] = [false, true];
      for (const { thread, idleIntervals } of members) {
        const sampling = this.samplingOf(thread, memory);
        // A page is touched once as it is allocated, which says nothing about later use.
        if (!isSteady) sampling.endBurst();
        else if (this.hasEnded(sampling)) hasNews = this.evaluate(sampling, machine, accesses) || hasNews;
        if (sampling.open) open++;
        else if (isSteady && idleIntervals === 0) waiting.push(sampling);
        isReadable &&= !sampling.isUnreadable;
      }
      threads += members.length;
      if (!this.feedsModels) continue;
      memory.isSampledInBursts = isReadable;
      if (!hasNews || !isReadable) continue;
      // No sample shows that a memory policy has been lifted, or that a child no longer shares the pages.
      const isHeld = memory.regions.some((region) => region.hotBytes >= NEGLIGIBLE_BYTES && region.fixed);
      if (isHeld || memory.isBeliedBy(accesses.slice(before), memory.isBalanced))
        await this.scanner.rescan(process);
      if (members.every(({ thread }) => this.samplings.get(thread)?.bursts))
        memory.estimateHotRegions(this.host.now());
    }
    this.budget.earn(this.host.now(), threads);
    this.begin(waiting, open);
    return accesses;
  }

  /** Undefined until it is known, and for code that cannot be read. */
  farShareOf(thread: JobThread): number | undefined {
    return this.scanner.memoryOf(thread.process).fitsInCache ? 0 : this.samplings.get(thread)?.farShare;
  }

  /** Of its last burst alone, which is noisier but adds up to the true mean. */
  latestFarShareOf(thread: JobThread): number | undefined {
    return this.scanner.memoryOf(thread.process).fitsInCache ? 0 : this.samplings.get(thread)?.shares.at(-1);
  }

  isUnreadable(thread: JobThread): boolean {
    return this.samplings.get(thread)?.isUnreadable ?? false;
  }

  /** Whether more bursts are about to tell what it uses, and whether that is its own. */
  isLearning(thread: JobThread): boolean {
    const sampling = this.samplings.get(thread);
    if (!sampling || sampling.isUnreadable || sampling.memory.fitsInCache) return false;
    if (!this.feedsModels) return sampling.bursts < BURSTS_PER_ESTIMATE.first;
    const isAlone = this.threadsOf.get(thread.process)?.length === 1;
    const { samples } = sampling.memory;
    return (
      sampling.bursts < BURSTS_PER_ESTIMATE.first ||
      (isAlone ? samples.isTrickling(thread) : !samples.isKnown(thread))
    );
  }

  /** Asks for extra bursts of threads that may have more remote pages. */
  hurry(threads: Iterable<JobThread>): void {
    for (const thread of threads) {
      const sampling = this.samplings.get(thread);
      if (sampling) sampling.isWanted = true;
    }
  }

  release(threads: Iterable<JobThread> = this.samplings.keys()): void {
    for (const thread of threads) {
      const sampling = this.samplings.get(thread);
      sampling?.endBurst();
      if (this.feedsModels) sampling?.memory.samples.retain((other) => other !== thread);
      this.samplings.delete(thread);
    }
  }

  private samplingOf(thread: JobThread, memory: ProcessMemory): Sampling {
    const known = this.samplings.get(thread);
    memory.samples.comeInBursts = this.feedsModels;
    // The process has at least doubled, as every MPI rank does when it starts, so its samples are out of date.
    if (known && memory.residentBytes! > known.mostResidentBytes) {
      this.release([thread]);
      if (this.feedsModels) memory.forgetHotRegions();
    }
    return getOrAdd(this.samplings, thread, () => new Sampling(thread, memory));
  }

  private hasEnded({ open, thread }: Sampling): boolean {
    const seconds = open ? thread.runSeconds - open.runSeconds : 0;
    if (seconds < BURST_SECONDS.least) return false;
    const wanted = seconds < BURST_SECONDS.usual ? SAMPLES_PER_BURST : LEAST_SAMPLES;
    return seconds >= BURST_SECONDS.most || open!.burst.count() >= wanted;
  }

  /** Returns whether the burst was of use. */
  private evaluate(sampling: Sampling, machine: Machine, accesses: Access[]): boolean {
    const { thread, memory } = sampling;
    const { burst, trigger } = sampling.open!;
    const [count, samples] = [Math.min(burst.count(), SAMPLES_PER_BURST), burst.samples()];
    sampling.endBurst();
    sampling.hasFewMisses = trigger === 'misses' && count < LEAST_SAMPLES;
    if (sampling.hasFewMisses) return false;
    // The code that could not be decoded may take most of the time, so discard the whole burst.
    if (samples.length <= count / 2) {
      if (++sampling.failures >= FAILURES_UNTIL_UNREADABLE)
        [sampling.shares, sampling.farShare] = [[], undefined];
      return false;
    }
    const sparse = sparseSamples(samples, machine.cacheShareBytes);
    const used = (this.feedsModels ? sparse : []).map((place) => ({
      thread,
      address: samples[place]!.address!,
    }));
    const located = locateSamples(this.host, thread.process, used, machine.movableNodes);
    // The kernel may have hidden their pages for its balancing. That must not pass for a thread without memory.
    const isHidden =
      memory.isBalanced && used.length >= LEAST_SAMPLES / 2 && located.length < used.length / 4;
    if (isHidden && sampling.hiddenBursts++ < FAILURES_UNTIL_UNREADABLE) {
      sampling.isWanted = true;
      return false;
    }
    sampling.hiddenBursts = 0;
    if (trigger === 'clock') {
      const far = farSamples(samples, sparse);
      this.hasSeenChange = sampling.addShare(farShareOf(samples, sparse)) || this.hasSeenChange;
      this.emit({
        type: 'burst',
        thread,
        samples,
        far,
        seconds: thread.runSeconds - sampling.countedSeconds,
      });
      sampling.countedSeconds = thread.runSeconds;
    }
    sampling.failures = 0;
    sampling.bursts++;
    const resident = memory.residentBytes!;
    sampling.mostResidentBytes = resident + Math.max(negligibleOf(resident), memory.measuredHotBytes ?? 0);

    if (!this.feedsModels) return true;
    memory.samples.add(thread, located, this.host.now());
    // The kernel's balancing moves pages without telling.
    if (memory.isBalanced) memory.relocateSamples(this.host.memory, thread);
    accesses.push(...located);
    return true;
  }

  private occasionFor({ thread, lastBurstAt, isWanted }: Sampling, now: number): Occasion | undefined {
    if (this.isLearning(thread)) return 'learning';
    if (now - lastBurstAt >= LEAST_SECONDS_BETWEEN_BURSTS && this.budget.has('routine')) return 'routine';
    return isWanted ? 'extra' : undefined;
  }

  private begin(waiting: Sampling[], alreadyOpen: number): void {
    const now = this.host.now();
    let open = alreadyOpen;
    // The threads of a job change phase together, and in a large one the next routine burst may be a minute away.
    for (const sampling of this.hasSeenChange ? waiting : [])
      sampling.isWanted ||= now - sampling.lastBurstAt >= LEAST_SECONDS_BETWEEN_BURSTS;
    for (const sampling of waiting.sort((a, b) => a.lastBurstAt - b.lastBurstAt)) {
      if (open >= MOST_OPEN_BURSTS) return;
      const { thread } = sampling;
      const occasion = this.occasionFor(sampling, now);
      if (!occasion || !this.budget.spend(thread, occasion)) continue;
      // Misses give better addresses, but only the clock shows where the time goes.
      const wantsAddresses = this.feedsModels && occasion !== 'routine';
      const trigger =
        wantsAddresses && this.missesOften(thread) && !sampling.hasFewMisses ? 'misses' : 'clock';
      const burst = this.sampler.begin(thread, trigger);
      // While other bursts are open, the failure may only be a passing lack of locked memory.
      if (!burst && open > 0) return void (sampling.lastBurstAt = now);
      if (burst) sampling.open = { burst, trigger, runSeconds: thread.runSeconds };
      else if (trigger === 'misses') sampling.hasFewMisses = true;
      else sampling.failures++;
      open += Number(burst !== undefined);
      [sampling.lastBurstAt, sampling.isWanted] = [now, false];
    }
  }
}
