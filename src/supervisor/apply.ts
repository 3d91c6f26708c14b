import { groupBy } from '../util/collections.js';
import { classOf } from '../policy/classes.js';
import type { Plan, Snapshot } from '../policy/contract.js';
import { fromMask, toMask, type CpuMask } from '../topology/cpu-set.js';
import type { Machine, MachineDomain } from '../topology/machine.js';
import { chooseCpus } from './core-choice.js';
import type { Emit } from '../host/events.js';
import type { Holds } from './hold.js';
import type { Host } from '../host/host.js';
import type { OtherLoad } from './other-load.js';
import type { Pins } from './pins.js';
import type { Placeable } from './snapshot.js';

interface Context {
  readonly host: Host;
  readonly machine: Machine;
  readonly pins: Pins;
  readonly holds: Holds;
  readonly otherLoad: OtherLoad;
  readonly emit: Emit;
}

function coreMasks(
  domain: MachineDomain,
  members: readonly Placeable[],
  { host, pins, otherLoad }: Context,
): CpuMask[] {
  const requests = members.map(({ thread, view, allowed }) => {
    const pin = pins.get(thread);
    return {
      allowed: allowed & domain.mask,
      cpu: pin?.domain === domain.id ? pin.firstCpu : host.lastCpu(thread),
      intensity: view.intensity,
    };
  });
  return chooseCpus(domain, requests, (cpu) => otherLoad.on([cpu])).map((cpu) => toMask([cpu]));
}

/** Makes the difference between a plan and the pins that exist. Returns why pinning is blocked, if it is. */
export function applyPlan(
  plan: Plan,
  snapshot: Snapshot,
  placeables: readonly Placeable[],
  context: Context,
): string | undefined {
  const { machine, pins, holds, emit } = context;
  const byId = new Map(placeables.map((placeable) => [placeable.thread.id, placeable]));
  const planned = plan.placements.map((placement) => ({ placement, member: byId.get(placement.thread)! }));

  const kept = new Set(planned.map(({ member }) => member.thread));
  for (const [thread] of pins.entries()) if (!kept.has(thread) && !holds.has(thread)) pins.release(thread);

  for (const [id, entries] of groupBy(planned, ({ placement }) => placement.domain)) {
    const domain = machine.domains[id]!;
    const members = entries.map(({ member }) => member);
    const masks =
      snapshot.pin === 'core'
        ? coreMasks(domain, members, context)
        : members.map(({ allowed }) => allowed & domain.mask);
    for (const [index, { thread, view }] of members.entries()) {
      const mask = masks[index]!;
      if (pins.get(thread)?.asked === mask && pins.get(thread)?.domain === id) continue;
      const failure = pins.pin(thread, id, mask);
      if (failure?.failed === 'blocked') return failure.why;
      if (failure) continue;
      const reading = { intensity: view.intensity, class: classOf(view.intensity, snapshot.classes) };
      emit({
        type: 'pin',
        thread,
        from: view.domain,
        to: id,
        cpus: fromMask(mask),
        reading,
        reason: entries[index]!.placement.reason,
      });
    }
  }
  return undefined;
}
