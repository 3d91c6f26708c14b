import type { BusyThread, StayReason } from './events.js';
import type { JobProcess } from './host.js';

/** Why each process was left where it is. Undefined for one of whose threads dino has moved any. */
export function staysOf(busy: readonly BusyThread[]): Map<JobProcess, StayReason | undefined> {
  const stays = new Map<JobProcess, StayReason | undefined>();
  for (const { thread, stay } of busy) {
    const known = stays.has(thread.process) ? stays.get(thread.process) : stay;
    // An obstacle of any thread says more than that another is well placed.
    stays.set(thread.process, stay && known === 'well-placed' ? stay : stay && known);
  }
  return stays;
}
