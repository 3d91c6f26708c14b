import type { Settings } from '../config/options.js';
import type { Emit } from '../host/events.js';
import type { Host, JobProcess, JobThread } from '../host/host.js';
import type { MemoryScanner } from '../memory/scanner.js';
import type { PlacedData } from '../memory/stripes.js';
import type { Plan, Snapshot, Thread } from '../policy/contract.js';
import { domainsIn, soleNodeOf, type Machine } from '../topology/machine.js';
import { addTo, getOrAdd, minBy, sum } from '../util/collections.js';
import { MIB } from '../util/units.js';
import { PATIENCE_INTERVALS } from './admission.js';
import type { BusyPeriod } from './busy-threads.js';
import { guard, type Leeway } from './guard.js';
import { hasHome, MaskSetter } from './mask-setter.js';
import type { OtherLoad } from './other-load.js';
import type { Pins } from './pins.js';
import {
  classRules,
  describeDomains,
  describeNodes,
  describeSharedData,
  describeThread,
} from './snapshot.js';
import { toSubjects, type Subject } from './subjects.js';
import { vet, type Verdict } from './vet.js';
import { vetData } from './vet-data.js';
import type { Rules } from './wishes.js';

/** The longest that a thread may be away from its memory, at the rate that pages move. */
const MOST_SECONDS_TO_FOLLOW = 60;

export interface Situation {
  readonly machine: Machine;
  readonly otherLoad: OtherLoad;
  readonly byProcess: ReadonlyMap<JobProcess, readonly BusyPeriod[]>;
  /** The job's busy threads that are not managed. */
  readonly leftAlone: readonly BusyPeriod[];
}

interface Assessment {
  readonly situation: Situation;
  readonly rules: Rules;
  readonly subjects: readonly Subject[];
  /** Of the threads that the policy is shown, and of those that are not measured yet. */
  readonly shown: ReadonlyMap<Subject, Leeway>;
  readonly waiting: ReadonlyMap<Subject, Leeway>;
  /** By domain: the job's threads that are tied to it and not shown. The kernel steers the rest round dino's. */
  readonly tied: ReadonlyMap<number, number>;
}

const pagesUnder = ({ moveMemory, ignoreMemory }: Plan): Rules['pages'] =>
  ignoreMemory ? 'ignored' : moveMemory ? 'follow' : 'stay';

/** Takes one decision from the model to the masks: the snapshot for the policy, and then what the guard lets through. */
export class Placer {
  /** As in the last plan. A policy is asked from the first interval, long before it has threads to place. */
  private pages: Rules['pages'] = 'follow';
  /** What the guard has let through of the last plan. */
  placedData: ReadonlyMap<JobProcess, readonly PlacedData[]> | undefined;

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
    private readonly pins: Pins,
    private readonly scanner: MemoryScanner,
    private readonly emit: Emit,
  ) {}

  assess(situation: Situation): Assessment {
    const { host, settings, pins, scanner } = this;
    const { machine, otherLoad, byProcess, leftAlone } = situation;
    const subjects = toSubjects(byProcess, { host, machine, settings, pins, scanner });
    const tied = new Map<number, number>();
    for (const { ownMask = 0n } of leftAlone) {
      const [domain, ...others] = domainsIn(machine, ownMask);
      if (domain && others.length === 0) addTo(tied, domain.id, 1);
    }
    const spare = new Map<number, number>();
    const rules: Rules = {
      machine,
      pages: this.pages,
      mostBytesToMove: MOST_SECONDS_TO_FOLLOW * settings.migrationRate * MIB,
      spareBytes: (node) =>
        getOrAdd(spare, node, () => host.memory.spareBytes(node) - bytesUnderWay(subjects, node)),
      load: machine.domains.map(({ id, cpus }) => (tied.get(id) ?? 0) + otherLoad.on(cpus)),
    };

    // A job's only busy thread keeps its mask: programs size their thread pools from it.
    const shown = guard(subjects.length < 2 ? [] : subjects, rules);
    const waiting = new Map<Subject, Leeway>();
    for (const subject of subjects) {
      const leeway = subject.period.admitted ? undefined : shown.get(subject);
      if (!leeway) continue;
      shown.delete(subject);
      waiting.set(subject, leeway);
      // A layout round a newcomer that is about to be measured would have to be undone.
      const isHereToStay = hasHome(subject) && subject.period.intervals > PATIENCE_INTERVALS;
      if (!leeway.domains || !(isHereToStay || subject.boundNode !== undefined)) continue;
      const { runsOn } = subject;
      const domain = leeway.domains.includes(runsOn.id)
        ? runsOn.id
        : minBy(leeway.domains, (id) => tied.get(id) ?? 0)!;
      addTo(tied, domain, 1);
    }
    return { situation, rules, subjects, shown, waiting, tied };
  }

  snapshot(
    { situation, shown, tied, rules }: Assessment,
    source: Snapshot['source'],
    seconds: number,
  ): Snapshot {
    const threads: Thread[] = [];
    shown.forEach((leeway, subject) => threads.push(describeThread(subject, leeway)));
    let sharedData: Snapshot['sharedData'];
    return {
      seconds,
      domains: describeDomains(situation.machine, tied, situation.otherLoad),
      threads,
      source,
      classes: classRules(this.settings, source),
      pin: this.settings.pin,
      moveBytesPerSecond: this.settings.migrationRate * MIB,
      // These take work, which a built-in policy that does not read them is spared.
      get nodes() {
        return describeNodes(rules);
      },
      get sharedData() {
        return (sharedData ??= describeSharedData(shown.keys()));
      },
    };
  }

  /** Returns why pinning is blocked, if it is. */
  async carryOut(plan: Plan, snapshot: Snapshot, first: Assessment): Promise<string | undefined> {
    const { pins, scanner, emit } = this;
    const { machine, otherLoad } = first.situation;
    this.pages = pagesUnder(plan);
    const judge = (assessment: Assessment): Assessment & { verdicts: Verdict[] } => {
      const load = snapshot.domains.map(({ otherLoad }) => otherLoad);
      return { ...assessment, verdicts: vet(plan, assessment.shown, { ...assessment.rules, load }) };
    };
    let judged = judge(this.pages === first.rules.pages ? first : this.assess(first.situation));

    // No thread changes its place on old knowledge.
    const leaving = new Set<JobProcess>();
    for (const { subject, domain } of judged.verdicts)
      if (domain !== subject.runsOn) leaving.add(subject.memory.process);
    for (const process of leaving) await scanner.refresh(process);
    if (leaving.size > 0) judged = judge(this.assess(first.situation));

    const { verdicts, waiting, shown, subjects } = judged;
    const masks = new MaskSetter(pins, emit, machine, snapshot, plan.moveMemory === true);
    const holds = this.pages === 'ignored' || this.settings.dryRun ? new Map<Subject, Leeway>() : waiting;
    masks.apply(verdicts, holds, otherLoad, this.host.kernelBalances);

    if (verdicts.length + waiting.size < subjects.length) {
      const planned = new Set(verdicts.map(({ subject }) => subject));
      for (const subject of subjects)
        if (!planned.has(subject) && !waiting.has(subject))
          subject.period.place.recordFree(shown.has(subject) ? 'left-out' : 'alone');
    }
    for (const [subject, leeway] of waiting) subject.period.place.recordWaiting(subject, leeway);
    for (const verdict of verdicts) {
      const { subject } = verdict;
      const { thread, place } = subject.period;
      // Pages must not set out for a node that their thread has not reached.
      if (!masks.refused.has(subject)) place.recordPlacement(verdict, emit);
      else place.recordFree(pins.whyOffLimits(thread));
    }
    const placed = verdicts.filter(({ subject }) => !masks.refused.has(subject));
    this.placedData = plan.sharedData && vetData(plan.sharedData, placed, judged.rules, emit);
    return masks.blocked;
  }

  /** The node that each thread's pages are to follow it to, or undefined. */
  targetsOfPages(
    periods: readonly BusyPeriod[],
    machine: Machine,
    follows: boolean,
  ): Map<JobThread, number | undefined> {
    const targets = new Map<JobThread, number | undefined>();
    for (const { thread, place, ownMask = 0n } of periods) {
      const { fitsInCache, takenFrom } = this.scanner.memoryOf(thread.process);
      if (fitsInCache) continue;
      if (follows && place.domain !== undefined) targets.set(thread, place.node);
      // What dino has moved goes back with a thread that gets its binding back.
      else if (takenFrom.size > 0)
        targets.set(thread, this.pins.get(thread) ? place.node : soleNodeOf(domainsIn(machine, ownMask)));
      else if (follows && periods.length > 1) targets.set(thread, undefined);
    }
    return targets;
  }
}

/** What is to arrive on a node for the threads that have been placed there. */
function bytesUnderWay(subjects: readonly Subject[], node: number): number {
  const placed = subjects.filter(
    ({ period, sharers, family }) =>
      period.place.domain !== undefined &&
      period.place.node === node &&
      (sharers === 1 || family.node === node),
  );
  return sum(new Set(placed.map(({ hot }) => hot)), (hot) => hot?.bytesToMove(node) ?? 0);
}
