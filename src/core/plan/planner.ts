// One decision, from the busy threads to their masks:
//
//   groups ─▶ constraints ─▶ snapshot ─▶ (the policy) ─▶ filter ─▶ desired masks ─▶ (the reconciler) ─▶ assignments
//
// The ranks' desires join at the last step, so that each thread has at most one desired mask.
import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import type { CpuMask } from '../../host/topology/cpu-set.js';
import { domainsIn, soleNodeOf, type Machine } from '../../host/topology/machine.js';
import type { Plan, Snapshot } from '../../policy/contract.js';
import { getOrAdd, sum } from '../../util/collections.js';
import type { Emit } from '../events.js';
import type { BusyPeriod } from '../measure/busy-threads.js';
import type { OtherLoad } from '../measure/other-load.js';
import { classRules, describeJob } from '../measure/snapshot.js';
import type { PlacedData } from '../memory/interleaving.js';
import type { MigrationRate } from '../memory/migration-rate.js';
import type { Target } from '../memory/mover.js';
import type { MemoryScanner } from '../memory/scanner.js';
import type { Desire, Reconciler } from '../reconciler.js';
import type { Settings } from '../settings/options.js';
import { MOST_SECONDS_TO_FOLLOW } from '../tunables.js';
import { Commitment } from './commitment.js';
import { constrain, type Constraint, type Rules } from './constraints.js';
import { filterData } from './filter-data.js';
import { filterPlan, type Outcome } from './filter.js';
import { formGroups, type ByProcess, type Group, type Member } from './groups.js';
import { coreMasks, domainMasks, isNarrower, pinEvent } from './masks.js';
import { fillsEvenly, provisionalMasks, startingNodes } from './provisional-pins.js';
import type { Ranks } from './ranks.js';

export interface Situation {
  readonly machine: Machine;
  readonly otherLoad: OtherLoad;
  readonly byProcess: ByProcess;
  /** The job's busy threads that are not managed. */
  readonly leftAlone: readonly BusyPeriod[];
  /** Whether the job has only one busy thread, and no other that has been placed. */
  readonly isAlone: boolean;
  readonly source: Snapshot['source'];
  readonly seconds: number;
}

interface Constrained {
  readonly rules: Rules;
  readonly groups: readonly Group[];
  readonly measured: ReadonlyMap<Group, Constraint>;
  readonly unmeasured: ReadonlyMap<Group, Constraint>;
}

/** The snapshot for the policy, with what is needed to check its plan. */
export interface Question extends Constrained {
  readonly situation: Situation;
  readonly snapshot: Snapshot;
}

/** What is to arrive on a node for the groups that have been placed there. */
const bytesUnderWay = (groups: readonly Group[], node: number): number =>
  sum(groups, ({ members, users, hot }) =>
    users === members.length && members.every(({ period }) => period.assignment.domain?.memoryNode === node)
      ? (hot?.bytesToMove(node) ?? 0)
      : 0,
  );

const membersOf = (groups: Iterable<Group>): Member[] => [...groups].flatMap(({ members }) => members);

/** The plan without its moves, unless it has a newcomer to make room for. */
function asPlaced(plan: Plan, { threads }: Snapshot): Plan {
  if (threads.some(({ placed }) => !placed)) return plan;
  const domainOf = new Map(threads.map(({ id, domain }) => [id, domain]));
  return {
    ...plan,
    placements: plan.placements.map(({ thread }) => ({ thread, domain: domainOf.get(thread)! })),
  };
}

export class Planner {
  /** The last plan's placements of shared data that passed the filter. */
  placedData: ReadonlyMap<JobProcess, readonly PlacedData[]> | undefined;
  /** Whether its pins confine a process's first thread too. */
  narrowsFirstThreads = false;
  /** As in the last plan. A policy is asked from the first interval, long before it has threads to place. */
  private pages: Rules['pages'] = 'follow';
  /** The desired masks of the last decision. */
  private desires = new Map<JobThread, Desire>();
  /** How many threads were busy at each of the latest decisions. */
  private busyCounts: number[] = [];

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
    private readonly reconciler: Reconciler,
    private readonly ranks: Pick<Ranks, 'desires'>,
    private readonly scanner: MemoryScanner,
    private readonly rate: MigrationRate,
    private readonly emit: Emit,
  ) {}

  /** The mask that the planner has pinned a thread to, if the thread has got it. */
  pinOf(thread: JobThread): CpuMask | undefined {
    const mask = this.desires.get(thread)?.mask;
    return mask === this.reconciler.get(thread)?.asked ? mask : undefined;
  }

  /** After the ranks' desires have changed. A pin that its thread has overridden waits for the next decision. */
  reconcile(): void {
    for (const thread of this.desires.keys()) if (!this.pinOf(thread)) this.desires.delete(thread);
    this.apply(this.desires);
  }

  /** The part of a decision that needs no measurement, and so need not wait for one. */
  pinUnmeasured(situation: Situation): void {
    const job = this.constrain(situation);
    const desires = new Map(this.desires);
    for (const { period } of membersOf(job.unmeasured.keys())) desires.delete(period.thread);
    this.addProvisional(desires, job, this.pinsAll(startingNodes(job.measured), job));
    this.apply(desires);
  }

  pose(situation: Situation): Question {
    const { settings } = this;
    const { otherLoad, source, seconds } = situation;
    const { rules, groups, measured, unmeasured } = this.constrain(situation);
    const snapshot = describeJob(measured, unmeasured, rules, {
      seconds,
      source,
      classes: classRules(settings, source),
      pin: otherLoad.unit,
      moveBytesPerSecond: this.rate.bytesPerSecond,
    });
    return { situation, rules, groups, measured, unmeasured, snapshot };
  }

  async carryOut(plan: Plan, asked: Question): Promise<void> {
    const { reconciler, emit } = this;
    this.pages = plan.ignoreMemory ? 'ignored' : plan.moveMemory ? 'follow' : 'stay';
    const isStale = (await this.refreshLeavers(plan, asked)) || this.pages !== asked.rules.pages;
    const question = isStale ? this.pose(asked.situation) : asked;
    const { situation, rules, groups, measured, unmeasured, snapshot } = question;
    const load = snapshot.domains.map(({ otherLoad }) => otherLoad);
    const outcomes = filterPlan(
      this.isShrinking(situation) ? asPlaced(plan, snapshot) : plan,
      measured,
      load,
      rules,
    );
    const pinsAll = this.pinsAll(
      outcomes.map(({ domain }) => domain.memoryNode),
      question,
    );
    const masks =
      snapshot.pin === 'core'
        ? coreMasks(outcomes, membersOf(unmeasured.keys()), situation.otherLoad)
        : domainMasks(outcomes, (thread) => this.desires.has(thread), {
            pinsAll,
            movesMemory: plan.moveMemory === true,
          });
    const before = this.desires;
    const desires = new Map<JobThread, Desire>();
    for (const [{ member }, mask] of masks)
      if (mask !== member.ownMask)
        desires.set(member.period.thread, { mask, original: member.period.originalMask! });
    this.addProvisional(desires, question, pinsAll);
    this.apply(desires);

    // Pages must not set out for a node that their thread has not reached.
    const placed = outcomes.filter(
      ({ member: { period } }) => !desires.has(period.thread) || this.pinOf(period.thread),
    );
    for (const outcome of placed) {
      const [{ period, ownMask }, mask] = [outcome.member, masks.get(outcome)];
      const isAsBefore = mask === (before.get(period.thread)?.mask ?? ownMask);
      if (mask === undefined || (isAsBefore && (period.assignment.domain || mask === ownMask))) continue;
      emit(pinEvent(outcome, mask, reconciler.get(period.thread)?.mask ?? mask, snapshot));
    }
    for (const outcome of placed) this.record(outcome);
    const members = membersOf(groups.filter((group) => !unmeasured.has(group)));
    if (placed.length < members.length) this.recordUnplaced(members, outcomes, placed, situation);
    this.placedData = plan.sharedData && filterData(plan.sharedData, placed, rules, emit);
  }

  targetsOfPages(periods: readonly BusyPeriod[], machine: Machine, follows: boolean): Map<JobThread, Target> {
    const targets = new Map<JobThread, Target>();
    for (const { thread, assignment, ownMask = 0n, history } of periods) {
      const { fitsInCache, takenFrom } = this.scanner.memoryOf(thread.process);
      const aim = (node: number | undefined): unknown =>
        targets.set(thread, { node, intensity: history.at(-1) ?? 0 });
      if (fitsInCache) continue;
      if (follows && assignment.domain) aim(assignment.node);
      // What dino has moved goes back with a thread that gets its binding back.
      else if (takenFrom.size > 0)
        aim(this.pinOf(thread) ? assignment.node : soleNodeOf(domainsIn(machine, ownMask)));
      else if (follows && periods.length > 1) aim(undefined);
    }
    return targets;
  }

  private constrain({ machine, otherLoad, byProcess, leftAlone, isAlone }: Situation): Constrained {
    const { host, settings, reconciler, scanner } = this;
    const groups = formGroups(byProcess, { host, machine, settings, reconciler, scanner });
    const load = machine.domains.map(({ cpus }) => otherLoad.on(cpus));
    // The kernel moves unbound threads out of the way of pinned ones.
    for (const { ownMask = 0n } of leftAlone) {
      const [domain, ...others] = domainsIn(machine, ownMask);
      if (domain && others.length === 0) load[domain.id]!++;
    }
    const spare = new Map<number, number>();
    const rules: Rules = {
      machine,
      load,
      pages: this.pages,
      mostBytesToMove: MOST_SECONDS_TO_FOLLOW * this.rate.bytesPerSecond,
      spareBytes: (node) =>
        getOrAdd(spare, node, () => scanner.room.spareBytes(node) - bytesUnderWay(groups, node)),
    };
    const [measured, unmeasured] = [new Map<Group, Constraint>(), new Map<Group, Constraint>()];
    // A job's only busy thread keeps its mask: programs size their thread pools from it.
    for (const [group, constraint] of constrain(isAlone ? [] : groups, rules))
      (group.isMeasured ? measured : unmeasured).set(group, constraint);
    return { rules, groups, measured, unmeasured };
  }

  /**
   * Act on a fall in the number of threads only once it has lasted, because the job or its phase may be about to end.
   */
  private isShrinking({ byProcess }: Situation): boolean {
    const count = sum(byProcess.values(), ({ length }) => length);
    this.busyCounts = [...this.busyCounts, count].slice(-this.settings.classWindow);
    return count < Math.max(...this.busyCounts);
  }

  /**
   * Rereads the memory of processes that the plan moves, so that none moves on stale facts. Returns whether there are
   * any.
   */
  private async refreshLeavers({ placements }: Plan, { snapshot, measured }: Question): Promise<boolean> {
    const before = new Map(snapshot.threads.map(({ id, domain }) => [id, domain]));
    const leavers = new Set(
      placements.flatMap(({ thread, domain }) => (before.get(thread) === domain ? [] : thread)),
    );
    if (leavers.size === 0) return false;
    for (const { members, memory } of measured.keys())
      if (members.some(({ period }) => leavers.has(period.thread.id)))
        await this.scanner.refresh(memory.process);
    return true;
  }

  /** A lasting mask changes what the planner starts from, so it comes first. The ranks' other desires give way. */
  private apply(desires: Map<JobThread, Desire>): void {
    const all = new Map(desires);
    if (this.narrowsFirstThreads)
      for (const [thread, desire] of all) all.set(thread, { ...desire, mayNarrow: true });
    for (const [thread, desire] of this.ranks.desires)
      if (desire.isLasting || !all.has(thread)) all.set(thread, desire);
    this.desires = desires;
    this.reconciler.apply(all);
    // Each is asked for once.
    for (const [thread, { isLasting }] of all) if (isLasting) this.ranks.desires.delete(thread);
  }

  private addProvisional(
    desires: Map<JobThread, Desire>,
    { unmeasured, rules }: Constrained,
    pinsAll: boolean,
  ): void {
    const pinning = { pinsAll, dryRun: this.settings.dryRun, pinned: this.desires };
    for (const [member, mask] of provisionalMasks(unmeasured, rules, pinning)) {
      const { thread, assignment, originalMask } = member.period;
      const onApplied = (): void =>
        this.emit({
          type: 'hold',
          thread,
          node: assignment.node!,
          isNarrower: isNarrower(this.reconciler.get(thread)!.mask, member),
        });
      if (mask !== member.ownMask) desires.set(thread, { mask, original: originalMask!, onApplied });
    }
  }

  /** `nodes` are those of the measured threads. */
  private pinsAll(nodes: readonly (number | undefined)[], { unmeasured, rules }: Constrained): boolean {
    const { placement, dryRun } = this.settings;
    return (
      placement !== 'launcher' &&
      !dryRun &&
      fillsEvenly([...nodes, ...startingNodes(unmeasured)], rules.machine)
    );
  }

  private record({ member, group, constraint, domain, wanted, whyDeclined }: Outcome): void {
    const { thread, assignment } = member.period;
    // A thread that had only wandered from its memory has not been moved.
    const isBack =
      !assignment.domain &&
      group.hot?.isNegligible === false &&
      group.hot.home === domain.memoryNode &&
      member.runsOn.memoryNode !== domain.memoryNode;
    this.commit(member, group, domain.memoryNode);
    assignment.place(domain, isBack ? domain : member.runsOn, whyDeclined ?? constraint.why);
    assignment.mask = this.pinOf(thread);
    if (whyDeclined && assignment.declined !== wanted)
      this.emit({ type: 'decline', thread, domain: wanted.id, why: whyDeclined });
    assignment.declined = whyDeclined && wanted;
  }

  /** Begins a commitment when pages set out after a thread, and ends it when they have arrived or stopped coming. */
  private commit(
    { period: { assignment } }: Member,
    { hot, users, members, memory }: Group,
    node: number,
  ): void {
    const now = this.host.now();
    const bytes = this.pages === 'follow' && hot ? hot.bytesToMove(node) : 0;
    const isAway = hot !== undefined && bytes > hot.negligibleBytes;
    if (assignment.domain?.memoryNode !== node) {
      const setsOut = isAway && users === members.length && !this.settings.dryRun;
      assignment.commitment = setsOut ? new Commitment(now, bytes / this.rate.bytesPerSecond) : undefined;
    } else if (assignment.commitment?.update(now, isAway, memory.movingUntil) === 'paid')
      assignment.commitment = undefined;
  }

  private recordUnplaced(
    members: readonly Member[],
    planned: readonly Outcome[],
    placed: readonly Outcome[],
    { isAlone }: Situation,
  ): void {
    const isPlanned = new Set(planned.map(({ member }) => member));
    const isPlaced = new Set(placed.map(({ member }) => member));
    for (const member of members.filter((one) => !isPlaced.has(one))) {
      const { thread, assignment } = member.period;
      assignment.clear();
      if (isPlanned.has(member)) assignment.stay = this.reconciler.whyLimited(thread) ?? assignment.stay;
      else if (!isAlone) assignment.stay = 'left-out';
      // The last rank to finish is alone for a moment, which says nothing about the run.
      else if (assignment.node === undefined) assignment.stay = 'alone';
    }
  }
}
