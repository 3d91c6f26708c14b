import { addTo } from '../util/collections.js';
import type { Settings } from '../config/options.js';
import type { PageMover } from '../memory/mover.js';
import type { MemorySurvey } from '../memory/survey.js';
import type { ClassRules, Domain, Snapshot, Thread } from '../policy/contract.js';
import type { CpuMask } from '../topology/cpu-set.js';
import type { Machine, MachineDomain } from '../topology/machine.js';
import type { Host, JobThread } from '../host/host.js';
import type { OtherLoad } from './other-load.js';
import type { Pins } from './pins.js';
import type { BusyPeriod } from './busy-threads.js';

export function classRules(settings: Settings, source: Snapshot['source']): ClassRules {
  const window = settings.classWindow;
  const votes = Math.ceil((window * 7) / 10);
  // A footprint says whether a thread misses the cache, not how often, so it makes no super-devils.
  return source === 'counters'
    ? { devil: settings.devilThreshold, superDevil: settings.superDevilThreshold, window, votes }
    : { devil: settings.footprintThreshold, superDevil: Infinity, window, votes };
}

/** A thread of the snapshot, with what applying a plan needs to know about it. */
export interface Placeable {
  readonly thread: JobThread;
  readonly view: Thread;
  readonly allowed: CpuMask;
}

interface Context {
  readonly host: Host;
  readonly machine: Machine;
  readonly settings: Settings;
  readonly pins: Pins;
  readonly survey: MemorySurvey;
  readonly mover: PageMover;
  readonly otherLoad: OtherLoad;
}

const domainsIn = (machine: Machine, mask: CpuMask): MachineDomain[] =>
  machine.domains.filter((domain) => (domain.mask & mask) !== 0n);

export function toPlaceable(
  { thread, history }: BusyPeriod,
  { host, machine, settings, pins, survey, mover }: Context,
): Placeable | undefined {
  const placedIn = pins.get(thread)?.domain;
  const placed = placedIn !== undefined;
  const domain = placed ? machine.domains[placedIn] : machine.domainOfCpu.get(host.lastCpu(thread) ?? -1);
  const limit = settings.respectBindings ? (pins.ownMask(thread) ?? 0n) : host.allowedCpus(thread.process);
  const allowed = limit === undefined ? machine.mask : limit & machine.mask;
  if (!domain || allowed === 0n) return undefined;
  const { home, hotBytes } = survey.homeOf(
    thread,
    domain.memoryNode,
    placed ? undefined : mover.sampledHome(thread),
  );
  const view = {
    id: thread.id,
    process: thread.process.id,
    name: thread.process.name,
    intensity: history.at(-1)!,
    history,
    domain: domain.id,
    placed,
    home,
    hotBytes,
    allowedDomains: allowed === machine.mask ? null : domainsIn(machine, allowed).map(({ id }) => id),
  };
  return { thread, view, allowed };
}

/** Of the job's other threads, only one that is tied to a domain is load on it. The kernel steers the rest round dino's. */
export function describeDomains(
  others: readonly JobThread[],
  { machine, pins, otherLoad }: Context,
): Domain[] {
  const load = new Map<MachineDomain, number>();
  for (const thread of others) {
    const domains = domainsIn(machine, pins.ownMask(thread) ?? 0n);
    if (domains.length === 1) addTo(load, domains[0]!, 1);
  }
  return machine.domains.map((domain) => ({
    id: domain.id,
    node: domain.memoryNode,
    cpus: domain.cpus,
    cores: domain.cores.length,
    otherLoad: (load.get(domain) ?? 0) + otherLoad.on(domain.cpus),
  }));
}
