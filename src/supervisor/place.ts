// What dino remembers of where it keeps a thread, from one decision to the next.
import type { Emit, StayReason } from '../host/events.js';
import type { MachineDomain } from '../topology/machine.js';
import type { Leeway } from './guard.js';
import type { Subject } from './subjects.js';
import type { Verdict } from './vet.js';

/** A change of the allocation starts it afresh. */
export class Place {
  /** Where the last plan put it. */
  domain: number | undefined;
  /** The node of that domain, or the one that it is kept on until it is measured. */
  node: number | undefined;
  /** Its node when its process was last on one node, or had no memory to speak of. */
  origin: number | undefined;
  /** Whether some node has ever lacked the room for its memory. */
  wasShortOfRoom = false;
  stay: StayReason | undefined;
  /** Its domain before any plan. */
  private first: MachineDomain | undefined;
  /** The domain that the policy last wanted for it in vain. */
  private declined: number | undefined;

  recordPlacement({ subject, leeway, domain, wanted, whyDeclined }: Verdict, emit: Emit): void {
    const { runsOn, start, period } = subject;
    this.recordOrigin(subject);
    // A thread that had only wandered from its memory has not been moved.
    this.first ??= runsOn.memoryNode !== start && domain.memoryNode === start ? domain : runsOn;
    this.domain = domain.id;
    this.node = domain.memoryNode;
    this.wasShortOfRoom ||= leeway.why === 'full';
    const why = whyDeclined ?? leeway.why ?? (domain === this.first ? 'well-placed' : undefined);
    this.stay = domain.memoryNode === this.first.memoryNode ? why : undefined;
    if (whyDeclined && this.declined !== wanted.id)
      emit({ type: 'decline', thread: period.thread, domain: wanted.id, why: whyDeclined });
    this.declined = whyDeclined && wanted.id;
  }

  recordWaiting(subject: Subject, { node }: Leeway): void {
    this.recordOrigin(subject);
    if (this.node !== node) this.domain = undefined;
    this.node = node;
    if (this.domain === undefined) this.stay = subject.whyLimited ?? 'unmeasured';
  }

  /** Without `why`, a pin has failed this once, as when the thread is ending. */
  recordFree(why?: StayReason): void {
    // The last rank to finish is alone for a moment, which says nothing about the run.
    if (why && (why !== 'alone' || this.node === undefined)) this.stay = why;
    this.domain = undefined;
  }

  private recordOrigin({ family, hot, start }: Subject): void {
    if (family.node !== undefined || hot?.isNegligible) this.origin = start;
  }
}
