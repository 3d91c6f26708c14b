import type { Host } from '../host/host.js';
import type { JobThread } from '../host/job.js';
import type { Placement } from '../host/shares/placement.js';
import type { StartedRank } from '../host/shares/rank.js';
import { fromMask } from '../host/topology/cpu-set.js';
import { domainsIn, soleNodeOf, type Machine } from '../host/topology/machine.js';
import { classOf } from '../policy/classes.js';
import type { Plan } from '../policy/contract.js';
import type { Decider } from '../policy/decider.js';
import { groupBy, sum } from '../util/collections.js';
import { messageOf } from '../util/errors.js';
import type { BusyThread, Emit, Inspector } from './events.js';
import { Accountant } from './measure/accountant.js';
import { BusyThreads, type BusyPeriod } from './measure/busy-threads.js';
import { creationOrders } from './measure/creation-order.js';
import { IntensityMeter } from './measure/intensity.js';
import { LocalityWatch } from './measure/locality.js';
import { markMeasured } from './measure/measured.js';
import { OtherLoad } from './measure/other-load.js';
import { Sampler } from './measure/sampler.js';
import { classRules } from './measure/snapshot.js';
import { PageMover } from './memory/mover.js';
import { MemoryScanner } from './memory/scanner.js';
import { FirstNodes } from './plan/first-nodes.js';
import type { ByProcess } from './plan/groups.js';
import { Planner, type Situation } from './plan/planner.js';
import { Ranks } from './plan/ranks.js';
import { Selection } from './plan/selection.js';
import { StayWatch } from './plan/stays.js';
import { Reconciler } from './reconciler.js';
import type { Settings } from './settings/options.js';
import { LATE_SECONDS, QUICK_START, RANK_POLLS, SLEEP_SECONDS } from './tunables.js';

/** After `dino top` has asked, a paused supervisor measures for this long. */
const WATCHED_SECONDS = 30;

/** The loop: once an interval it polls the job, brings the models of its memory up to date, decides and acts. */
export class Supervisor {
  private readonly busyThreads = new BusyThreads();
  private readonly stays = new StayWatch();
  private readonly firstNodes: FirstNodes;
  private readonly selection: Selection;
  private readonly scanner: MemoryScanner;
  private readonly sampler: Sampler;
  private readonly meter: IntensityMeter;
  private readonly locality: LocalityWatch;
  private readonly reconciler: Reconciler;
  private readonly ranks: Ranks;
  private readonly planner: Planner;
  private readonly mover: PageMover;
  private readonly accountant: Accountant;
  private readonly began: number;
  private readonly stopping = new AbortController();
  private machine: Machine;
  private otherLoad: OtherLoad;
  private quickPollsLeft = QUICK_START.polls;
  private nextPollAt = Infinity;
  private ownSecondsAtPoll = 0;
  private watchedUntil = -Infinity;
  private lastPoll: { threads: readonly JobThread[]; orders?: ReturnType<typeof creationOrders> } = {
    threads: [],
  };
  private hasSeenWork = false;
  private isWatchingRanks = false;
  private hasStoodDown = false;
  private isPushedAbout = false;
  private alarm: AbortController | undefined;

  private readonly inspector: Inspector = {
    cpuOf: (thread) => this.host.lastCpu(thread),
    domainOf: (thread) => {
      if (this.machine.domains.length === 1) return 0;
      const period = this.busyThreads.busy.get(thread);
      const isPretended = this.settings.dryRun && this.reconciler.get(thread);
      const placedIn = this.settings.dryRun ? undefined : period?.assignment.domain?.id;
      return (
        placedIn ??
        this.machine.domainOfCpu.get((isPretended ? this.host.lastCpu(thread) : period?.cpu) ?? -1)?.id
      );
    },
    memoryOf: (process) => {
      const { residentBytes, measuredHotBytes, hot, fitsInCache } = this.scanner.memoryOf(process);
      if (residentBytes === undefined) return undefined;
      return {
        residentBytes,
        hotBytes: measuredHotBytes,
        hotBytesByNode: fitsInCache ? undefined : hot?.bytesByNode,
      };
    },
    detailsOf: (process) => this.host.detailsOf?.(process),
    orderOf: (member) => (this.lastPoll.orders ??= creationOrders(this.lastPoll.threads)).get(member),
    cost: () => ({ cpuSeconds: this.host.ownSeconds(), lostSamples: this.host.sampler?.lost ?? 0 }),
  };

  constructor(
    private readonly host: Host,
    private policy: Decider | undefined,
    private readonly settings: Settings,
    private readonly emit: Emit,
    placement?: Placement,
  ) {
    this.began = host.now();
    this.machine = host.machine();
    emit({ type: 'machine', machine: this.machine });
    if (host.memory.blocked && this.machine.movableNodes.size < 2) {
      emit({ type: 'note', text: `on several nodes, pages could not be moved: ${host.memory.blocked}` });
    }
    this.firstNodes = new FirstNodes(host);
    this.selection = new Selection(host, settings.leaveAlone, emit);
    this.scanner = new MemoryScanner(host, settings);
    this.mover = new PageMover(host, this.scanner, settings, emit, this.stopping.signal);
    this.meter = new IntensityMeter(host, this.scanner, () => this.sampler.bursts, settings, emit);
    const isHungry = (thread: JobThread, by: string): boolean =>
      (by !== 'counters' || this.meter.source === by) &&
      (this.busyThreads.busy.get(thread)?.history.at(-1) ?? 0) >=
        classRules(settings, this.meter.source).devil;
    this.accountant = new Accountant(host, emit);
    const onSamples: Emit = (event) => {
      if (event.type === 'code') this.accountant.addCode(event);
      emit(event);
    };
    this.sampler = new Sampler(
      host,
      this.scanner,
      this.mover,
      isHungry,
      settings,
      onSamples,
      this.stopping.signal,
    );
    this.locality = new LocalityWatch(
      (process) => this.scanner.memoryOf(process),
      ({ thread }) => this.machine.domains[this.inspector.domainOf(thread) ?? -1]?.memoryNode,
    );
    this.otherLoad = this.watchOtherLoad();
    this.reconciler = new Reconciler(host, emit, settings.dryRun);
    this.ranks = new Ranks(host, settings, this.reconciler, this.mover, emit, placement);
    this.planner = new Planner(
      host,
      settings,
      this.reconciler,
      this.ranks,
      this.scanner,
      this.mover.rate,
      emit,
    );
    // Load the decoder now, before the job has filled the CPUs.
    if (this.machine.domains.length > 1 && this.needsMemory) host.registers?.prepare?.();
  }

  /** It has had its first poll when this returns, and the promise resolves after `stop`, or once it has nothing left to do. */
  async run(): Promise<void> {
    const { host, settings } = this;
    const { signal } = this.stopping;
    while (!signal.aborted) {
      const began = host.now();
      this.tellOfGap();
      this.ownSecondsAtPoll = host.ownSeconds();
      this.nextPollAt = began + Math.max(settings.interval, this.isAsleep ? SLEEP_SECONDS : 0);
      const { threads, periods } = this.poll();
      void this.watchRanksStart();
      if (settings.policy === 'none' && !settings.record && this.ranks.hasPlacedAll)
        return this.emit({ type: 'leave' });
      const byProcess = groupBy(periods, ({ process }) => process);
      // First, because the kernel may push threads aside while the supervisor measures.
      if (this.policy && periods.some((period) => this.mayStrayUnmeasured(period)))
        this.planner.pinUnmeasured(this.situationOf(byProcess));
      if (this.needsMemory) await this.scanner.scan(byProcess, this.machine);
      if (this.needsMemory) await this.sampler.update(byProcess, this.machine, this.hasAudience);
      this.meter.measure(periods, host.now());
      this.report(threads, periods);
      this.sampler.code.update(this.hasAudience ? byProcess : new Map(), this.machine);
      if (this.isAsleep) {
        this.alarm = new AbortController();
        await host.sleep(this.ranks.needsPolls ? settings.interval : SLEEP_SECONDS, this.alarm.signal);
        continue;
      }
      if (!signal.aborted) await this.decideAndAct(periods, byProcess);

      const seconds = settings.interval * (this.quickPollsLeft-- > 0 ? QUICK_START.share : 1);
      // Sleep after a slow iteration too, so that the measurements that it started collect enough data.
      await host.sleep(Math.max(seconds - (host.now() - began), seconds / 2), signal);
    }
  }

  /** With one domain there is nothing to decide, so it measures only for someone who will see that, or for their plugin. */
  get isAsleep(): boolean {
    return this.machine.domains.length < 2 && !this.hasAudience && this.policy?.isBuiltIn !== false;
  }

  private get isWatched(): boolean {
    return this.host.now() <= this.watchedUntil;
  }

  private get hasAudience(): boolean {
    const { quiet, verbose, record } = this.settings;
    return !quiet || verbose || record !== '' || this.isWatched;
  }

  /** Brings the account up to now, for a summary. */
  closeAccount(threads = this.trackThreads()): void {
    this.sampler.code.readAll();
    this.accountant.close(threads, this.machine);
  }

  /** Resumes measuring for a while, because `dino top` is watching. */
  wake(): void {
    this.watchedUntil = this.host.now() + WATCHED_SECONDS;
    this.alarm?.abort();
  }

  addRank(started: StartedRank): void {
    this.ranks.add(started);
    void this.watchRanksStart();
    if (this.isAsleep) this.alarm?.abort();
  }

  /** For a job whose ranks are about to start. */
  expectRanks(): void {
    this.ranks.expect();
  }

  /** Gives every mask back at once, without waiting for whatever the loop is waiting for. */
  stop(): void {
    if (this.stopping.signal.aborted) return;
    this.stopping.abort();
    this.tellOfGap();
    this.alarm?.abort();
    if (this.hasSeenWork) this.ranks.conclude();
    this.standDown();
    this.host.sampler?.watch([], []);
    this.sampler.release();
    this.closeAccount();
  }

  private get needsMemory(): boolean {
    const mayPlace = this.settings.policy !== 'none' && this.machine.movableNodes.size > 1;
    return (
      mayPlace ||
      this.meter.source === 'footprint' ||
      this.settings.record !== '' ||
      (this.hasAudience && !!this.host.code)
    );
  }

  /** Beside the loop, so that a rank gets its place before it has touched much memory. */
  private async watchRanksStart(): Promise<void> {
    const { host, ranks } = this;
    const { signal } = this.stopping;
    if (this.isWatchingRanks) return;
    this.isWatchingRanks = true;
    for (let spent = 0; ranks.areStarting;) {
      await host.sleep(Math.max(RANK_POLLS.seconds, spent / RANK_POLLS.mostShareOfCore), signal);
      if (signal.aborted) return;
      const began = host.now();
      this.reconcile(host.threads());
      spent = host.now() - began;
      // Asleep, the loop would not know for seconds that there are ranks to poll.
      if (!ranks.areStarting && ranks.needsPolls) this.alarm?.abort();
    }
    this.isWatchingRanks = false;
  }

  private reconcile(threads: readonly JobThread[]): void {
    this.ranks.review(threads);
    this.noteStrays(this.reconciler.returnStrays());
    this.planner.reconcile();
    this.checkBlocked();
  }

  /**
   * Where the job has a busy thread for every CPU, a thread that the kernel moves takes the place of another, and the
   * supervisor's own work can set that off at every poll. A thread pool that is sized later has no CPU to gain there.
   * So from the first stray on, and until a CPU is free, first threads are pinned like the rest. Under the kernel's
   * balancing dino does not wait for a stray, whose pages would have followed it by the next poll.
   */
  private noteStrays(hasStrays: boolean): void {
    const isFull = this.selection.managed.size >= this.machine.domainOfCpu.size;
    this.isPushedAbout = isFull && (this.isPushedAbout || hasStrays || this.host.kernelBalances);
    this.planner.narrowsFirstThreads = this.isPushedAbout || this.otherLoad.unit === 'core';
  }

  private checkBlocked(): void {
    const { blocked } = this.reconciler;
    if (blocked && !this.hasStoodDown) this.giveUp(`threads cannot be placed: ${blocked}`);
  }

  private tellOfGap(): void {
    // The supervisor's own CPU time is not a gap in monitoring.
    const seconds = this.host.now() - this.nextPollAt - (this.host.ownSeconds() - this.ownSecondsAtPoll);
    if (seconds > LATE_SECONDS) this.emit({ type: 'gap', seconds });
  }

  /** Returns all threads. */
  private trackThreads(threads = this.host.threads()): readonly JobThread[] {
    const { host, busyThreads } = this;
    const stolen = host.stolenShare?.() ?? 0;
    const { born, died, diedBusy } = busyThreads.update(threads, host.now(), stolen);
    this.accountant.onPoll(threads, died, diedBusy, (busyThreads.cpusUsed * stolen) / (1 - stolen));
    this.firstNodes.note(born, threads, this.machine);
    this.reconciler.review(born, died);
    return threads;
  }

  /** Returns all threads, and the busy ones that it manages. */
  private poll(): { threads: readonly JobThread[]; periods: BusyPeriod[] } {
    const { host, selection, busyThreads } = this;
    // Threads first: those that have just joined may widen the allocation.
    const threads = host.threads();
    this.lastPoll = { threads };
    this.followAllocation();
    this.trackThreads(threads);
    this.reconcile(threads);
    if (this.accountant.isDue(this.isWatched)) this.closeAccount(threads);
    const dropped = selection.update(this.isAsleep ? [] : [...busyThreads.busy.values()]);
    this.meter.release(dropped.map(({ thread }) => thread));
    this.sampler.release(dropped.map(({ thread }) => thread));
    for (const { process } of dropped) this.scanner.release(process);

    const periods = [...selection.managed];
    this.hasSeenWork ||= periods.some(({ history }) => history.length > 0);
    for (const period of selection.own) this.locate(period);
    this.firstNodes.assign(periods);
    const isAway = ({ assignment: { node }, cpu = -1 }: BusyPeriod): boolean =>
      node !== undefined && node !== this.machine.domainOfCpu.get(cpu)?.memoryNode;
    this.noteStrays(periods.some(isAway));
    if (this.policy && this.machine.domains.length > 1) {
      const usedByOthers =
        sum(busyThreads.busy.values(), ({ run }) => run) - sum(selection.own, ({ run }) => run);
      this.otherLoad.update(selection.own, busyThreads.cpusUsed - usedByOthers);
    }
    return { threads, periods };
  }

  private mayStrayUnmeasured({ thread, isMeasured, ownMask = 0n }: BusyPeriod): boolean {
    return (
      !isMeasured && !this.planner.pinOf(thread) && soleNodeOf(domainsIn(this.machine, ownMask)) === undefined
    );
  }

  private followAllocation(): void {
    const machine = this.host.machine();
    if (machine === this.machine) return;
    this.reconciler.releaseInto(this.machine, machine);
    this.busyThreads.forgetAssignments();
    this.mover.follow(new Map(), machine);
    this.machine = machine;
    this.otherLoad = this.watchOtherLoad();
    this.emit({ type: 'machine', machine });
  }

  /** The kernel does not spread threads over isolated CPUs, so there each must be given its own. */
  private watchOtherLoad(): OtherLoad {
    const { host, machine, settings } = this;
    return new OtherLoad(host, machine, machine.mask & (host.isolatedCpus?.() ?? 0n) ? 'core' : settings.pin);
  }

  private locate(period: BusyPeriod): void {
    const { host, machine, reconciler, ranks } = this;
    const { thread, assignment } = period;
    const original = (period.originalMask = reconciler.originalOf(thread, period.isMeasured));
    period.ownMask = original && (ranks.loanOf(thread, original) ?? original);
    period.rankNode = original === undefined ? undefined : ranks.nodeOf(thread, original);
    // A thread that had strayed from its pin has just been put back.
    const pin = reconciler.get(thread);
    const mask = (pin && pin.asked & pin.mask) ?? original ?? 0n;
    const domains = domainsIn(machine, mask);
    // Where the mask tells enough, the kernel need not be asked.
    if (this.otherLoad.unit === 'core')
      period.cpu = this.planner.pinOf(thread) && assignment.domain ? fromMask(mask)[0] : host.lastCpu(thread);
    else period.cpu = domains.length === 1 ? domains[0]!.cpus[0] : host.lastCpu(thread);
    // An unpinned thread that has left its domain is placed afresh.
    if (!assignment.mask && machine.domainOfCpu.get(period.cpu ?? -1) !== assignment.domain)
      assignment.clear();
  }

  private report(threads: readonly JobThread[], periods: readonly BusyPeriod[]): void {
    const rules = classRules(this.settings, this.meter.source);
    const describe = (period: BusyPeriod): BusyThread => {
      const { thread, history, isMeasured, demand, run, farShare } = period;
      const intensity = history.at(-1);
      const reading =
        intensity === undefined ? undefined : { intensity, class: classOf(intensity, rules), farShare };
      const far = this.sampler.farShareOf(thread);
      if (far !== undefined) this.accountant.addMemory(period, far, far && this.locality.roughlyOf(period));
      const unmeasured = reading ? undefined : this.meter.whyUnmeasured(thread);
      const [local, group] = [
        this.locality.ofThread(period),
        this.scanner.memoryOf(thread.process).samples.groupOf(thread),
      ];
      return {
        thread,
        reading,
        unmeasured,
        isMeasured,
        wait: demand - run,
        mask: (this.settings.dryRun ? undefined : this.reconciler.get(thread)?.mask) ?? period.ownMask,
        local,
        group,
      };
    };
    this.emit({
      type: 'interval',
      seconds: this.host.now() - this.began,
      threads: threads.length,
      processes: new Set(threads.map((thread) => thread.process)).size,
      busy: periods.map(describe),
      locality: this.locality.measure(periods),
      inspector: this.inspector,
    });
  }

  private async decideAndAct(periods: readonly BusyPeriod[], byProcess: ByProcess): Promise<void> {
    const { machine, planner } = this;
    markMeasured(periods, {
      now: this.host.now(),
      interval: this.settings.interval,
      source: this.meter.source,
      mindsMemory: this.needsMemory && machine.movableNodes.size > 1,
      scanner: this.scanner,
      isLearning: ({ thread }) => this.sampler.isLearning(thread),
    });
    if (periods.length > 0 && periods.every(({ isMeasured }) => isMeasured)) this.quickPollsLeft = 0;
    const plan = this.policy && (await this.place(this.policy, byProcess));
    if (this.stopping.signal.aborted) return;
    for (const [process, reason] of this.stays.changesIn(byProcess))
      this.emit({ type: 'stay', process, reason });
    if (machine.movableNodes.size < 2) return;
    const moved = this.mover.follow(
      planner.targetsOfPages(periods, machine, plan?.moveMemory === true),
      machine,
      plan ? planner.placedData : undefined,
    );
    this.sampler.feedMover(moved, machine);
  }

  private situationOf(byProcess: ByProcess): Situation {
    const { machine, otherLoad, selection } = this;
    return {
      machine,
      otherLoad,
      byProcess,
      leftAlone: selection.own.filter((period) => !selection.managed.has(period)),
      isAlone: selection.managed.size < 2 && this.busyThreads.paused.size === 0,
      source: this.meter.source,
      seconds: this.host.now() - this.began,
    };
  }

  /** Returns the plan, if it was carried out. */
  private async place(policy: Decider, byProcess: ByProcess): Promise<Plan | void> {
    const { host, machine, planner } = this;
    const question = planner.pose(this.situationOf(byProcess));
    let plan: Plan;
    try {
      plan = await policy.decide(question.snapshot);
    } catch (error) {
      return this.giveUp(`dropped the policy ${this.settings.policy}: ${messageOf(error)}`);
    }
    if (this.stopping.signal.aborted || machine.domains.length < 2) return;

    // Taking threads away from memory that cannot follow them is worse than doing nothing.
    if (plan.moveMemory && machine.movableNodes.size > 1 && host.memory.blocked)
      return this.giveUp(`pages cannot be moved, so threads are not either: ${host.memory.blocked}`);
    await planner.carryOut(plan, question);
    this.checkBlocked();
    return this.hasStoodDown ? undefined : plan;
  }

  private giveUp(why: string): void {
    if (this.stopping.signal.aborted) return;
    this.emit({ type: 'fault', text: `${why}. The job runs on with its own CPU masks.` });
    this.standDown();
  }

  private standDown(): void {
    this.hasStoodDown = true;
    this.policy?.close();
    this.policy = undefined;
    this.reconciler.close();
    this.busyThreads.forgetAssignments();
  }
}
