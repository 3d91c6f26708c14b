// The simulated job and the kernel's scheduler. The scheduler knows nothing of contention: it keeps the number of
// threads even, leaves a thread where it is otherwise, and moves no memory. That alone is the baseline.
import { minBy } from '../../util/collections.js';
import { shuffled } from '../../util/random.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import type { CpuMask } from '../../host/topology/cpu-set.js';
import { AddressSpace } from './address-space.js';
import type { SimulatedMachine } from './machines.js';
import { ContentionModel, type Hardware, type MissCurve, type Runner } from './model.js';
import type { ProcessPlan, ThreadPlan, Workload } from './workload.js';

const TICK_SECONDS = 0.25;
// Each tick starts from the last one's answer.
const STEPS_PER_TICK = 4;
const COMPLETIONS = 3;

export class SimulatedProcess implements JobProcess {
  readonly name: string;
  readonly program: string;
  readonly parentId = 1;
  readonly threads = new Set<SimulatedThread>();
  threadsToCome: number;

  constructor(
    readonly id: number,
    /** Its place in the workload. */
    readonly slot: number,
    readonly plan: ProcessPlan,
    readonly space: AddressSpace,
    readonly startedAt: number,
  ) {
    this.name = this.program = plan.name;
    this.threadsToCome = plan.threads.length;
  }

  /** Stalls its threads for that, and returns the bytes that changed their node. */
  movePages(addresses: readonly number[], node: number, hardware: Hardware): number {
    const { units, usedBy } = this.space.move(addresses, node);
    for (const thread of this.threads) {
      const used = usedBy.get(thread.accessShares) ?? 0;
      thread.stallSeconds += used * hardware.userStallSeconds + (units - used) * hardware.flushSeconds;
    }
    return units * this.space.unitBytes;
  }
}

export class SimulatedThread implements JobThread, Runner {
  demandSeconds = 0;
  runSeconds = 0;
  /** What counters would have counted. A rank that waits spins, which is instructions without misses. */
  countedInstructions = 0;
  countedMisses = 0;
  /** Time that it must stand still for, while its pages move. */
  stallSeconds = 0;
  phase = 0;
  readonly isFirst: boolean;
  instructionsLeft: number;
  curve: MissCurve;
  activeShare = 1;
  cpuShare = 1;
  misses = 0;
  speed = 0;

  constructor(
    readonly id: number,
    readonly process: SimulatedProcess,
    readonly plan: ThreadPlan,
    public domain: number,
    public mask: CpuMask,
    readonly accessShares: Float64Array,
  ) {
    this.isFirst = plan === process.plan.threads[0];
    this.instructionsLeft = plan.phases[0]!.instructions;
    this.curve = plan.phases[0]!.curve;
  }
}

export class World {
  threads: SimulatedThread[] = [];
  /** By place in the workload: how long each of its runs took. */
  readonly runs: number[][];
  seconds = 0;
  /** Changes of domain, by a policy or by the scheduler. */
  threadMigrations = 0;
  private readonly model: ContentionModel;
  private readonly population: Int32Array;
  private unfinished: number;
  /** The last is next. */
  private waiting: { at: number; process: SimulatedProcess; plan: ThreadPlan }[] = [];
  private nextId = 100;
  private settledUntil = 0;
  private traffic = { local: 0, all: 0 };

  constructor(
    private readonly workload: Workload,
    private readonly simulated: SimulatedMachine,
    private readonly random: () => number,
    private readonly tickSeconds = TICK_SECONDS,
  ) {
    this.model = new ContentionModel(simulated.machine, simulated.hardware);
    this.population = new Int32Array(simulated.machine.domains.length);
    this.runs = workload.processes.map(() => []);
    this.unfinished = workload.processes.length;
    this.launch([...workload.processes.keys()]);
    this.startDueThreads();
  }

  get isOver(): boolean {
    return this.unfinished === 0;
  }

  /** For a mix, each process's second run. Otherwise the one time until all had finished. */
  get completionSeconds(): number[] {
    return this.workload.kind === 'mix' ? this.runs.map((own) => own[1]!) : [this.seconds];
  }

  /** The fraction of all misses that went to the thread's own node. */
  get locality(): number {
    return this.traffic.all > 0 ? Math.min(1, this.traffic.local / this.traffic.all) : 1;
  }

  setMask(thread: SimulatedThread, mask: CpuMask): void {
    thread.mask = mask;
    if (!this.allows(thread, thread.domain)) this.migrate(thread, this.emptiestFor(thread));
  }

  /** The two change places, if their masks allow it. */
  exchange(a: SimulatedThread, b: SimulatedThread): void {
    const [first, second] = [a.domain, b.domain];
    if (first === second || !this.allows(a, second) || !this.allows(b, first)) return;
    this.migrate(a, second);
    this.migrate(b, first);
  }

  /** Moves on by up to `most` seconds, and returns by how many. */
  pass(most: number): number {
    if (this.seconds >= this.settledUntil - 1e-9) this.settle();
    const seconds = Math.min(most, this.settledUntil - this.seconds);
    const works = this.threads.map((thread) => {
      const stalled = Math.min(thread.stallSeconds, seconds);
      thread.stallSeconds -= stalled;
      return thread.speed * thread.cpuShare * (seconds - stalled);
    });
    const limit = this.workload.kind === 'lockstep' ? Math.min(...works) : Infinity;
    this.seconds += seconds;
    for (const [index, thread] of [...this.threads].entries())
      this.work(thread, Math.min(works[index]!, limit), seconds);
    this.startDueThreads();
    return seconds;
  }

  private settle(): void {
    this.balance();
    const { domains } = this.simulated.machine;
    for (const thread of this.threads)
      thread.cpuShare = Math.min(1, domains[thread.domain]!.cores.length / this.population[thread.domain]!);
    const pace =
      this.workload.kind === 'lockstep'
        ? Math.min(...this.threads.map(({ speed, cpuShare }) => speed * cpuShare))
        : 0;
    for (const thread of this.threads) thread.activeShare = pace > 0 ? pace / thread.speed : thread.cpuShare;
    this.model.settle(this.threads, STEPS_PER_TICK);
    this.settledUntil = this.seconds + this.tickSeconds;
  }

  private work(thread: SimulatedThread, instructions: number, seconds: number): void {
    const misses = (instructions * thread.misses) / 1000;
    const spinning = thread.cpuShare * seconds - instructions / thread.speed;
    thread.demandSeconds += seconds;
    thread.runSeconds += thread.cpuShare * seconds;
    thread.countedMisses += misses;
    thread.countedInstructions +=
      instructions +
      (this.workload.kind === 'lockstep' ? spinning / this.simulated.hardware.instructionSeconds : 0);
    this.traffic.all += misses;
    this.traffic.local += misses * thread.accessShares[this.model.nodeOf(thread.domain)]!;

    for (thread.instructionsLeft -= instructions; thread.instructionsLeft <= 0;) {
      const next = thread.plan.phases[++thread.phase];
      if (!next) return this.end(thread);
      thread.instructionsLeft += next.instructions;
      thread.curve = next.curve;
    }
  }

  private launch(slots: readonly number[]): void {
    const added = slots.flatMap((slot) => {
      const plan = this.workload.processes[slot]!;
      const space = new AddressSpace(plan.bytes, this.simulated.hardware.unitBytes, this.model.nodes);
      if (plan.memoryShares) space.preset(plan.memoryShares);
      const process = new SimulatedProcess(this.nextId++, slot, plan, space, this.seconds);
      return plan.threads.map((thread) => ({
        at: this.seconds + (thread.startsAt ?? 0),
        process,
        plan: thread,
      }));
    });
    this.waiting = [...added.reverse(), ...this.waiting].sort((a, b) => b.at - a.at);
  }

  private startDueThreads(): void {
    const due: typeof this.waiting = [];
    for (let next; (next = this.waiting.at(-1)) && next.at <= this.seconds;) {
      if (this.threads.length + due.length >= (next.plan.mostRunning ?? Infinity)) break;
      due.push(this.waiting.pop()!);
    }
    if (due.length === 0) return;
    const { mask } = this.simulated.machine;
    // Ids are in the order of starting, and say nothing of where a thread lands.
    const numbered = due.map((entry) => ({ ...entry, id: this.nextId++ }));
    for (const { id, process, plan } of shuffled(numbered, this.random)) {
      const domain = plan.domain ?? this.emptiestFor({ mask });
      const thread = new SimulatedThread(
        id,
        process,
        plan,
        domain,
        mask,
        process.space.addUser(plan.uses, this.model.nodeOf(domain)),
      );
      process.threadsToCome--;
      process.threads.add(thread);
      this.threads.push(thread);
      this.population[domain]!++;
    }
    this.settledUntil = this.seconds;
  }

  private end(thread: SimulatedThread): void {
    const { process } = thread;
    this.threads = this.threads.filter((other) => other !== thread);
    this.population[thread.domain]!--;
    process.threads.delete(thread);
    process.space.removeUser(thread.accessShares);
    if (process.threads.size + process.threadsToCome > 0) return;
    const isMix = this.workload.kind === 'mix';
    const runs = this.runs[process.slot]!.push(this.seconds - process.startedAt);
    if (runs === (isMix ? COMPLETIONS : 1)) this.unfinished--;
    if (isMix) this.launch([process.slot]);
  }

  /** A thread that shares a core goes to a free one, if its mask allows. */
  private balance(): void {
    const { domains } = this.simulated.machine;
    const spare = (domain: number): number => domains[domain]!.cores.length - this.population[domain]!;
    for (const thread of this.threads) {
      if (spare(thread.domain) >= 0) continue;
      const emptiest = this.emptiestFor(thread);
      if (spare(emptiest) > 0) this.migrate(thread, emptiest);
    }
  }

  private allows({ mask }: { mask: CpuMask }, domain: number): boolean {
    return (mask & this.simulated.machine.domains[domain]!.mask) !== 0n;
  }

  private emptiestFor(thread: { mask: CpuMask }): number {
    const allowed = this.simulated.machine.domains.filter(({ id }) => this.allows(thread, id));
    return minBy(allowed, ({ id, cores }) => this.population[id]! / cores.length)!.id;
  }

  private migrate(thread: SimulatedThread, domain: number): void {
    this.population[thread.domain]!--;
    this.population[domain]!++;
    thread.domain = domain;
    this.threadMigrations++;
    this.settledUntil = this.seconds;
  }
}
