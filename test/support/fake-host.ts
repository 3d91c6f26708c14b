import { setImmediate } from 'node:timers/promises';
import { addTo, sum } from '../../src/util/collections.js';
import { DEFAULTS, type Settings } from '../../src/core/settings/options.js';
import type { Plugin } from '../../src/index.js';
import type { AddressSampler } from '../../src/host/memory.js';
import type { Emit, SupervisorEvent } from '../../src/core/events.js';
import type { Host } from '../../src/host/host.js';
import type { Failure } from '../../src/host/job.js';
import { Recorder } from '../../src/output/recording/recorder.js';
import { JobModel } from '../../src/output/report/job-model.js';
import type { Placement } from '../../src/host/shares/placement.js';
import { statusOf } from '../../src/output/report/status.js';
import { summaryOf } from '../../src/output/report/summary.js';
import { Supervisor } from '../../src/core/supervisor.js';
import { fromMask } from '../../src/host/topology/cpu-set.js';
import { FakeMemory, type FakeMapping } from './fake-memory.js';
import { FOUR_BY_TWO, machineOf } from './machines.js';
import { deciderOf, PLUGINS } from './policies.js';

export interface FakeProcess {
  id: number;
  name: string;
  program: string;
  parentId: number | undefined;
  mappings: FakeMapping[];
  /** The nodes of the GPUs that it has open. */
  gpus?: (number | undefined)[];
}

export interface FakeThread {
  id: number;
  process: FakeProcess;
  demandSeconds: number;
  runSeconds: number;
  /** The share of the time in which it wants a CPU. */
  load: number;
  misses: number | undefined;
  mask: bigint;
  cpu: number;
  startsPrograms?: boolean;
  /** Unless a test sets it, a thread stands for a worker, which can be pinned. */
  isFirst?: boolean;
}

/** Roughly what the supervisor's work costs in CPU seconds, before its code has been optimised. */
export const COSTS = { poll: 0.005, maps: 0.005, samples: 0.003 };

/** A machine in virtual time, whose threads do what a test sets. */
export class FakeHost implements Host {
  readonly memory = new FakeMemory(() => this.spend(COSTS.maps));
  readonly counters = {
    description: 'fake',
    unusable: undefined as string | undefined,
    read: (thread: FakeThread) => thread.misses,
    release: () => {},
  };
  sampler: AddressSampler | undefined;
  registers: Host['registers'];
  code: Host['code'];
  quotaOf: Host['quotaOf'];
  readonly whyNoSampler = undefined;
  kernelBalances = false;
  ranks: Host['ranks'];
  stolenShare: Host['stolenShare'];
  isolatedCpus: Host['isolatedCpus'];
  capacity = { threads: Infinity, processes: Infinity };
  alive: FakeThread[] = [];
  /** Busy threads that are not the job's. */
  others: () => readonly { mask: bigint }[] = () => [];
  private readonly busy = new Map<number, number>();
  /** Whether the scheduler takes a thread that shares a CPU to a free one in another domain, as well as in its own. */
  balancesDomains = false;
  /** The share of a CPU that the supervisor gets. By default its work takes no time. */
  supervisorShare = Infinity;
  private supervisorSeconds = 0;
  affinityCalls = 0;
  affinityFailure: Failure | undefined;
  private moves = 0;
  private time = 0;
  nextId = 100;
  private timers: { at: number; wake: () => void }[] = [];

  constructor(public current = machineOf(FOUR_BY_TWO)) {}

  spawn(traits: Partial<FakeThread> & Partial<FakeProcess> = {}) {
    const id = traits.id ?? this.nextId++;
    const { name = 'app', parentId, mappings = [], gpus } = traits;
    const process = traits.process ?? { id, name, program: name, parentId, mappings, gpus };
    const thread: FakeThread = {
      id,
      demandSeconds: 0,
      runSeconds: 0,
      load: 1,
      misses: 0.1,
      mask: this.current.mask,
      cpu: 0,
      ...traits,
      process,
    };
    this.alive.push(thread);
    return thread;
  }

  /** The domain that it runs in. */
  domainOf = (thread: FakeThread) => this.current.domainOfCpu.get(thread.cpu)!.id;

  nodeOf = (thread: FakeThread) => this.current.domainOfCpu.get(thread.cpu)!.memoryNode;

  kill(thread: FakeThread) {
    this.alive = this.alive.filter((other) => other !== thread);
  }

  async advance(seconds: number) {
    for (const end = this.time + seconds; ;) {
      await setImmediate();
      const at = Math.max(this.time, Math.min(end, ...this.timers.map((timer) => timer.at)));
      this.balance();
      this.work(at - this.time);
      this.time = at;
      const due = this.timers.filter((timer) => timer.at <= at);
      if (due.length === 0) return;
      this.timers = this.timers.filter((timer) => timer.at > at);
      for (const timer of due) timer.wake();
    }
  }

  /** The job runs for so long, and the supervisor does not. */
  stall(seconds: number) {
    this.work(seconds);
    this.time += seconds;
  }

  /** The supervisor uses so much CPU time. */
  spend(seconds: number) {
    if (this.supervisorShare === Infinity) return;
    this.supervisorSeconds += seconds;
    this.stall(seconds / this.supervisorShare);
  }

  private balance() {
    const busy = this.alive.filter(({ load }) => load > 0);
    // Which of two threads on a CPU is taken away is chance.
    if (this.moves % 2 === 1) busy.reverse();
    const counts = new Map<number, number>();
    for (const { cpu } of busy) addTo(counts, cpu, 1);
    for (const thread of counts.size < this.current.domainOfCpu.size ? busy : []) {
      if (counts.get(thread.cpu)! < 2 || this.isolatedCpus) continue;
      const near = this.current.domainOfCpu.get(thread.cpu)?.cpus ?? [];
      const free = [...near, ...(this.balancesDomains ? this.current.domainOfCpu.keys() : [])].find(
        (cpu) => !counts.get(cpu) && (thread.mask >> BigInt(cpu)) & 1n,
      );
      if (free === undefined) continue;
      addTo(counts, thread.cpu, -1);
      addTo(counts, (thread.cpu = free), 1);
    }
  }

  /** Others' load is spread evenly over its mask, and all who want a CPU share it equally. */
  private work(seconds: number) {
    const wanted = new Map<number, number>();
    const cpusOf = (thread: FakeThread) =>
      thread.mask === this.current.mask ? [thread.cpu] : fromMask(thread.mask);
    const want = (cpus: number[], load: number) =>
      cpus.forEach((cpu) => addTo(wanted, cpu, load / cpus.length));
    for (const thread of this.alive) want(cpusOf(thread), thread.load);
    for (const { mask } of this.others()) want(fromMask(mask), 1);
    for (const [cpu, load] of wanted) addTo(this.busy, cpu, Math.min(1, load) * seconds);
    for (const thread of this.alive) {
      const cpus = cpusOf(thread);
      thread.demandSeconds += thread.load * seconds;
      thread.runSeconds +=
        (thread.load * seconds * sum(cpus, (cpu) => 1 / Math.max(1, wanted.get(cpu)!))) / cpus.length;
    }
  }

  lock: Host['lock'] = () => 'held';
  allowedCpus: Host['allowedCpus'] = () => undefined;
  busySeconds = () => new Map(this.busy);
  detailsOf: Host['detailsOf'];
  ownSeconds = () => this.supervisorSeconds;
  now = () => this.time;
  machine = () => this.current;
  threads = () => (this.spend(COSTS.poll), [...this.alive]);
  lastCpu = (thread: FakeThread) => thread.cpu;
  affinity = (thread: FakeThread) => (this.alive.includes(thread) ? thread.mask : undefined);
  sleep = (seconds: number, signal?: AbortSignal) =>
    new Promise<void>((resolve) => {
      const timer = {
        at: this.time + seconds,
        wake: () => (signal?.removeEventListener('abort', cut), resolve()),
      };
      // On a real machine too, some time passes.
      const cut = () => void (timer.at = Math.min(timer.at, this.time + 0.001));
      signal?.addEventListener('abort', cut);
      this.timers.push(timer);
    });

  setAffinity(thread: FakeThread, mask: bigint) {
    this.affinityCalls++;
    if (this.affinityFailure) return this.affinityFailure;
    thread.mask = mask;
    const cpus = fromMask(mask);
    // Among busy CPUs the kernel takes turns.
    const areBusy = thread.isFirst && cpus.every((cpu) => this.alive.some((other) => other.cpu === cpu));
    if (!cpus.includes(thread.cpu)) thread.cpu = cpus[areBusy ? this.moves++ % cpus.length : 0]!;
    return undefined;
  }
}

/** Starts the real loop on a fake host. */
export function supervise(
  host: FakeHost,
  given: Partial<Settings> = {},
  plugin: Plugin | null = PLUGINS.dino,
  listener: Emit = () => {},
  placement?: Placement,
  onLine: (line: object) => void = () => {},
) {
  const events: SupervisorEvent[] = [];
  const decider = plugin ? deciderOf(plugin) : undefined;
  const settings = { ...DEFAULTS, ...given };
  const state = new JobModel(settings);
  const recorder = new Recorder((line) => (state.onLine(line), onLine(line)), host.now);
  const supervisor = new Supervisor(
    host,
    decider,
    settings,
    (event) => {
      events.push(event);
      recorder.onEvent(event);
      listener(event);
    },
    placement,
  );
  void supervisor.run();
  const of = <T extends SupervisorEvent['type']>(type: T) =>
    events.filter((event) => event.type === type) as Extract<SupervisorEvent, { type: T }>[];
  return {
    supervisor,
    settings,
    events,
    of,
    state,
    recorder,
    latest: () => of('interval').at(-1)!,
    status: (job = '') => statusOf(state, { job, seconds: host.now(), asleep: false }),
    summary({ verbose = true } = {}) {
      supervisor.closeAccount();
      return summaryOf(state, { verbose }).join('\n');
    },
  };
}
