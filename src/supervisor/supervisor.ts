import { groupBy, sum } from '../util/collections.js';
import type { Settings } from '../config/options.js';
import { messageOf } from '../util/errors.js';
import { PageMover } from '../memory/mover.js';
import { MemorySurvey } from '../memory/survey.js';
import { classOf } from '../policy/classes.js';
import type { Plan, Snapshot } from '../policy/contract.js';
import type { Decider } from '../policy/start.js';
import type { Machine } from '../topology/machine.js';
import { admit } from './admission.js';
import { Allowance } from './allowance.js';
import { applyPlan } from './apply.js';
import type { Emit, Inspector } from '../host/events.js';
import { Holds } from './hold.js';
import type { Host, JobThread } from '../host/host.js';
import { IntensityMeter } from './intensity.js';
import { OtherLoad } from './other-load.js';
import { Pace, type Wait } from './pace.js';
import { Pins } from './pins.js';
import { BusyThreads, type BusyPeriod } from './busy-threads.js';
import { Selection } from './selection.js';
import { classRules, describeDomains, toPlaceable } from './snapshot.js';

// Asleep, it looks only this often, for a wider allocation and for the end of the job.
const SLEEP_SECONDS = 10;
const WATCHED_SECONDS = 30;

/** The loop: observe, decide, act. */
export class Supervisor {
  readonly pins: Pins;
  private readonly busyThreads = new BusyThreads();
  private readonly holds: Holds;
  private readonly survey: MemorySurvey;
  private readonly meter: IntensityMeter;
  private readonly mover: PageMover;
  private readonly selection: Selection;
  private readonly began: number;
  private readonly stopping = new AbortController();
  private machine: Machine;
  private otherLoad: OtherLoad;
  private watchedUntil = -Infinity;
  private alarm: AbortController | undefined;
  private planMovesMemory = false;
  private readonly pace: Pace;
  private readonly emit: Emit;

  private readonly inspector: Inspector = {
    seconds: () => this.host.now() - this.began,
    cpuOf: (thread) => this.host.lastCpu(thread),
    domainOf: (thread) => {
      if (this.machine.domains.length === 1) return 0;
      const pinnedTo = this.settings.dryRun ? undefined : this.pins.get(thread)?.domain;
      return pinnedTo ?? this.machine.domainOfCpu.get(this.host.lastCpu(thread) ?? -1)?.id;
    },
    memoryOf: (process) => this.survey.memoryOf(process),
    cost: () => ({ cpuSeconds: this.host.ownSeconds(), lostSamples: this.host.sampler?.lost ?? 0 }),
  };

  constructor(
    private readonly host: Host,
    private policy: Decider | undefined,
    private readonly settings: Settings,
    listener: Emit,
  ) {
    this.pace = new Pace(new Allowance(host, settings.interval));
    const emit: Emit = (event) => {
      this.pace.onEvent(event);
      listener(event);
    };
    this.emit = emit;
    this.began = host.now();
    this.machine = host.machine();
    emit({ type: 'machine', machine: this.machine });
    if (host.memory.blocked && this.machine.movableNodes.size < 2) {
      emit({ type: 'note', text: `on several nodes, pages could not be moved: ${host.memory.blocked}` });
    }
    this.pins = new Pins(host, emit, settings.dryRun);
    this.otherLoad = new OtherLoad(host, this.machine, this.pins, settings.pin);
    this.holds = new Holds(host, this.pins, emit);
    this.survey = new MemorySurvey(host, settings);
    this.meter = new IntensityMeter(host.counters, this.survey, settings, emit);
    this.mover = new PageMover(host, this.survey, settings, emit, this.stopping.signal);
    emit({
      type: 'sampler',
      source: host.sampler?.source,
      whyNone: host.whyNoSampler,
      kernelBalances: host.kernelBalances,
    });
    this.selection = new Selection(host, settings.leaveAlone, emit);
  }

  /** Resolves after `stop`. */
  async run(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      const began = this.host.now();
      const periods = await this.observe();
      if (this.isAsleep) {
        this.alarm = new AbortController();
        await this.host.sleep(SLEEP_SECONDS, this.alarm.signal);
        continue;
      }
      if (!signal.aborted) await this.decideAndAct(periods);
      await this.wait(this.pace.next(), began);
    }
  }

  /** With one domain there is nothing to decide, so it measures only for someone who will see that, or for their plugin. */
  get isAsleep(): boolean {
    const { quiet, record } = this.settings;
    const hasAudience = !quiet || record !== '' || this.policy?.isBuiltIn === false || this.isWatched;
    return this.machine.domains.length < 2 && !hasAudience;
  }

  private get isWatched(): boolean {
    return this.host.now() <= this.watchedUntil;
  }

  /** Someone is watching, for the next while. */
  wake(): void {
    this.watchedUntil = this.host.now() + WATCHED_SECONDS;
    this.alarm?.abort();
  }

  /** Gives every mask back at once, without waiting for whatever the loop is waiting for. */
  stop(): void {
    if (this.stopping.signal.aborted) return;
    this.stopping.abort();
    this.alarm?.abort();
    this.standDown();
    this.takeRoll(this.host.threads());
  }

  private async wait({ intervals, owed }: Wait, turnBegan: number): Promise<void> {
    const { signal } = this.stopping;
    const length = this.settings.interval * Math.min(intervals, 1);
    // However slow a turn was, the windows that it opened get time to fill.
    await this.host.sleep(Math.max(length - (this.host.now() - turnBegan), length / 2), signal);
    for (let rested = 1; rested < intervals && !this.isWatched; rested++) {
      // A new thread may have inherited a mask, and must not wait for the rest to end.
      if (rested >= owed && this.host.mayHaveGrown()) return;
      await this.host.sleep(length, signal);
    }
  }

  private takeRoll(threads: readonly JobThread[]): void {
    const { born, died } = this.busyThreads.update(threads, this.host.now());
    this.pins.review(born, died);
  }

  private async observe(): Promise<BusyPeriod[]> {
    // Threads first: those that have just joined may widen the allocation.
    const threads = this.host.threads();
    const machine = this.host.machine();
    if (machine !== this.machine) {
      this.pins.releaseInto(this.machine, machine);
      this.machine = machine;
      this.otherLoad = new OtherLoad(this.host, machine, this.pins, this.settings.pin);
      this.emit({ type: 'machine', machine });
    }
    this.takeRoll(threads);
    const dropped = this.selection.update(this.isAsleep ? [] : [...this.busyThreads.busy.values()]);
    this.meter.release(dropped.map(({ thread }) => thread));
    const periods = [...this.selection.managed];
    if (this.policy && machine.domains.length > 1) {
      const usedByOthers =
        sum(this.busyThreads.busy.values(), ({ run }) => run) - sum(this.selection.own, ({ run }) => run);
      this.otherLoad.update(this.selection.own, this.busyThreads.cpusUsed - usedByOthers);
      if (this.otherLoad.isChanging) this.pace.endCalm();
    }

    const movesMemory = this.policy !== undefined && machine.movableNodes.size > 1;
    const isHolding =
      movesMemory && this.planMovesMemory && this.host.kernelBalances && !this.settings.dryRun;
    await this.holds.update(isHolding ? periods : [], machine);
    const surveyed =
      movesMemory || this.meter.source === 'footprint' || this.settings.record !== '' ? periods : [];
    await this.survey.step(
      groupBy(surveyed, ({ thread }) => thread.process),
      machine,
      !this.pace.isRestDue,
    );
    if (this.survey.expectsEstimate) this.pace.endCalm();
    this.meter.measure(periods);
    this.report(threads, periods);
    return periods;
  }

  private report(threads: readonly JobThread[], periods: readonly BusyPeriod[]): void {
    const rules = classRules(this.settings, this.meter.source);
    this.emit({
      type: 'interval',
      seconds: this.inspector.seconds(),
      threads: threads.length,
      processes: new Set(threads.map((thread) => thread.process)).size,
      busy: periods.map(({ thread, history, admitted, demand, run }) => {
        const intensity = history.at(-1);
        const reading = intensity === undefined ? undefined : { intensity, class: classOf(intensity, rules) };
        return {
          thread,
          reading,
          unmeasured: reading ? undefined : this.meter.whyUnmeasured(thread),
          isAdmitted: admitted,
          wait: demand - run,
        };
      }),
      inspector: this.inspector,
    });
  }

  private async decideAndAct(periods: readonly BusyPeriod[]): Promise<void> {
    const { host, machine, settings, pins, holds, survey, mover, otherLoad, emit } = this;
    const context = { host, machine, settings, pins, holds, survey, mover, otherLoad, emit };
    const { source } = this.meter;
    admit(periods, source, host.now(), settings.interval);
    if (periods.some((period) => period.admitted)) this.pace.endWarmUp();
    if (!this.policy) return;

    // A job's only busy thread keeps its mask: programs size their thread pools from it.
    const placeables = (periods.length < 2 ? [] : periods)
      .filter((period) => period.admitted && !pins.isOffLimits(period.thread))
      .flatMap((period) => toPlaceable(period, context) ?? [])
      .sort((a, b) => a.thread.id - b.thread.id);
    const included = new Set(placeables.map(({ thread }) => thread));
    const snapshot: Snapshot = {
      seconds: this.inspector.seconds(),
      domains: describeDomains(
        this.selection.own.map(({ thread }) => thread).filter((thread) => !included.has(thread)),
        context,
      ),
      threads: placeables.map(({ view }) => view),
      source,
      classes: classRules(settings, source),
      pin: settings.pin,
    };

    let plan: Plan;
    try {
      plan = await this.policy.decide(snapshot);
    } catch (error) {
      return this.giveUp(`dropped the policy ${settings.policy}: ${messageOf(error)}`);
    }
    if (this.stopping.signal.aborted || machine.domains.length < 2) return;

    // Taking threads away from memory that cannot follow them is worse than doing nothing.
    if (plan.moveMemory && machine.movableNodes.size > 1 && host.memory.blocked) {
      return this.giveUp(`pages cannot be moved, so threads are not either: ${host.memory.blocked}`);
    }

    this.planMovesMemory = plan.moveMemory === true;
    const blocked = applyPlan(plan, snapshot, placeables, context);
    if (blocked) return this.giveUp(`threads cannot be placed: ${blocked}`);
    this.mover.follow(plan.moveMemory ? this.nodesOfThreads(periods) : new Map(), machine);
  }

  /** The node of each busy thread, or undefined for one that is free to roam. */
  private nodesOfThreads(periods: readonly BusyPeriod[]): Map<JobThread, number | undefined> {
    return new Map(
      periods.map(({ thread }) => [
        thread,
        this.machine.domains[this.pins.get(thread)?.domain ?? -1]?.memoryNode,
      ]),
    );
  }

  private giveUp(why: string): void {
    if (this.stopping.signal.aborted) return;
    this.emit({ type: 'fault', text: `${why}. The job runs on with its own CPU masks.` });
    this.standDown();
  }

  private standDown(): void {
    this.policy?.close();
    this.policy = undefined;
    this.mover.follow(new Map(), this.machine);
    this.pins.close();
  }
}
