import type { StayReason } from '../events.js';
import type { CpuMask } from '../../host/topology/cpu-set.js';
import type { MachineDomain } from '../../host/topology/machine.js';
import type { Commitment } from './commitment.js';

/** Where dino keeps a thread. It lasts through a lost reading and a pause, and passes to a thread that replaces it. */
export class Assignment {
  /** Where the last plan put it. */
  domain: MachineDomain | undefined;
  /** The node of that domain, or else of its provisional pin. */
  node: number | undefined;
  /** What it was pinned to there, if it needed a pin. */
  mask: CpuMask | undefined;
  /** Where it was before any plan. */
  origin: MachineDomain | undefined;
  /** Its last change of node, until that has paid for itself. */
  commitment: Commitment | undefined;
  stay: StayReason | undefined;
  /** The domain of the last placement that the filter declined. */
  declined: MachineDomain | undefined;

  /** `why` is what kept it from other nodes, if anything did. */
  place(domain: MachineDomain, from: MachineDomain, why: StayReason | undefined): void {
    this.origin ??= from;
    this.domain = domain;
    this.node = domain.memoryNode;
    const isOnFirstNode = domain.memoryNode === this.origin.memoryNode;
    this.stay = isOnFirstNode ? (why ?? (domain === this.origin ? 'well-placed' : undefined)) : undefined;
  }

  /** The next plan places it afresh. */
  clear(): void {
    this.domain = this.mask = this.origin = this.commitment = undefined;
  }
}
