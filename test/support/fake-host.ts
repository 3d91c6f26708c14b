import { setImmediate } from 'node:timers/promises';
import { DEFAULTS, type Settings } from '../../src/config/options.js';
import type { Plugin } from '../../src/index.js';
import type { AddressSampler } from '../../src/memory/host.js';
import { validatePlan } from '../../src/policy/validate.js';
import type { SupervisorEvent } from '../../src/supervisor/events.js';
import type { Failure, Host } from '../../src/supervisor/host.js';
import { Supervisor } from '../../src/supervisor/supervisor.js';
import { fromMask } from '../../src/topology/cpu-set.js';
import { FakeMemory, type FakeMapping } from './fake-memory.js';
import { FOUR_BY_TWO, machineOf } from './machines.js';
import { PLUGINS } from './policies.js';

export interface FakeProcess {
  id: number;
  name: string;
  program: string;
  parentId: number | undefined;
  mappings: FakeMapping[];
}

export interface FakeThread {
  id: number;
  process: FakeProcess;
  demandSeconds: number;
  /** The share of the time in which it wants a CPU. */
  load: number;
  misses: number | undefined;
  mask: bigint;
  cpu: number;
}

/** A machine in virtual time, whose threads do what a test sets. */
export class FakeHost implements Host {
  readonly memory = new FakeMemory();
  readonly counters = {
    description: 'fake',
    unusable: undefined as string | undefined,
    read: (thread: FakeThread) => thread.misses,
    release: () => {},
  };
  sampler: AddressSampler | undefined;
  readonly whyNoSampler = undefined;
  kernelBalances = false;
  alive: FakeThread[] = [];
  affinityCalls = 0;
  affinityFailure: Failure | undefined;
  private time = 0;
  private nextId = 100;
  private timers: { at: number; wake: () => void }[] = [];

  constructor(public current = machineOf(FOUR_BY_TWO)) {}

  spawn(traits: Partial<FakeThread> & Partial<FakeProcess> = {}) {
    const id = traits.id ?? this.nextId++;
    const { name = 'app', parentId, mappings = [] } = traits;
    const process = traits.process ?? { id, name, program: name, parentId, mappings };
    const thread: FakeThread = {
      id,
      demandSeconds: 0,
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

  kill(thread: FakeThread) {
    this.alive = this.alive.filter((other) => other !== thread);
  }

  async advance(seconds: number) {
    for (const end = this.time + seconds; ;) {
      await setImmediate();
      const at = Math.min(end, ...this.timers.map((timer) => timer.at));
      for (const thread of this.alive) thread.demandSeconds += thread.load * (at - this.time);
      this.time = at;
      const due = this.timers.filter((timer) => timer.at <= at);
      if (due.length === 0) return;
      this.timers = this.timers.filter((timer) => timer.at > at);
      for (const timer of due) timer.wake();
    }
  }

  now = () => this.time;
  machine = () => this.current;
  threads = () => [...this.alive];
  lastCpu = (thread: FakeThread) => thread.cpu;
  affinity = (thread: FakeThread) => (this.alive.includes(thread) ? thread.mask : undefined);
  sleep = (seconds: number) =>
    new Promise<void>((wake) => this.timers.push({ at: this.time + seconds, wake }));

  setAffinity(thread: FakeThread, mask: bigint) {
    this.affinityCalls++;
    if (this.affinityFailure) return this.affinityFailure;
    thread.mask = mask;
    if (!fromMask(mask).includes(thread.cpu)) thread.cpu = fromMask(mask)[0]!;
    return undefined;
  }
}

/** Starts the real loop on a fake host. */
export function supervise(
  host: FakeHost,
  given: Partial<Settings> = {},
  plugin: Plugin | null = PLUGINS.dino,
) {
  const events: SupervisorEvent[] = [];
  const policy = plugin?.create({});
  const decider = policy && {
    loaded: Promise.resolve(),
    decide: async (snapshot: Parameters<typeof policy.decide>[0]) =>
      validatePlan(policy.decide(snapshot), snapshot),
    close: () => {},
  };
  const settings = { ...DEFAULTS, ...given };
  const supervisor = new Supervisor(host, decider, settings, (event) => events.push(event));
  void supervisor.run();
  const of = <T extends SupervisorEvent['type']>(type: T) =>
    events.filter((event) => event.type === type) as Extract<SupervisorEvent, { type: T }>[];
  return { supervisor, settings, events, of };
}
